"""Writes creek.rvt and gauge.csv: five years of made-up weather, and the flows of a catchment that is not Raven's.

So the model cannot fit them exactly, as with real flows.
"""

from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
DAYS = np.arange("2012-01-01", "2017-01-01", dtype="datetime64[D]")
LITRES_A_SECOND = 1.783e6 / 86_400  # for 1 mm a day on the catchment


def weather_file(rain: np.ndarray, evaporation: np.ndarray) -> str:
    """Raven's file of daily rain and potential evaporation, in mm. It never freezes."""
    lines = [":Gauge meadow", "  :Latitude 50", "  :Longitude 8", "  :Elevation 300"]
    for name, values in {"PRECIP mm/d": rain, "PET mm/d": evaporation}.items():
        lines += [f"  :Data {name}", f"    {DAYS[0]} 00:00:00 1.0 {len(values)}"]
        lines += [" ".join(f"{value:g}" for value in values[day : day + 30]) for day in range(0, len(values), 30)]
        lines.append("  :EndData")
    lines += ["  :Data TEMP_DAILY_AVE C", f"    {DAYS[0]} 00:00:00 1.0 {len(rain)}"]
    lines += [" ".join(["10"] * len(rain[day : day + 60])) for day in range(0, len(rain), 60)]
    return "\n".join([*lines, "  :EndData", ":EndGauge", ""])


def flows_of(rain: np.ndarray, evaporation: np.ndarray) -> np.ndarray:
    """In mm a day, from a soil that spills as it fills, and a store that drains faster when it is high."""
    capacity, soil, store, flows = 160.0, 80.0, 20.0, []
    for water, demand in zip(rain, evaporation):
        spilled = water * (soil / capacity) ** 2.5
        soil = min(capacity, soil + water - spilled - demand * soil / capacity)
        store += spilled
        flows.append(0.01 * store + 0.5 * store * (store / (store + 60)) ** 2)
        store -= flows[-1]
    return np.array(flows)


def main() -> None:
    rng = np.random.default_rng(1)
    rain = (rng.gamma(0.7, 8, len(DAYS)) * (rng.random(len(DAYS)) < 0.4)).round(1)
    evaporation = (1.7 - 1.5 * np.cos(2 * np.pi * np.arange(len(DAYS)) / 365.25)).round(1)
    flows = LITRES_A_SECOND * flows_of(rain, evaporation) * rng.lognormal(0, 0.1, len(DAYS))
    (HERE / "creek.rvt").write_text(weather_file(rain, evaporation))
    rows = [f"{day},{flow:.2f}\n" for day, flow in zip(DAYS, flows)]
    (HERE / "gauge.csv").write_text("".join(["date,flow\n", *rows]))


if __name__ == "__main__":
    main()
