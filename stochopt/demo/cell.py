"""A stand-in for your simulator: it reads cell.in and writes the cell's currents to cell.out."""

import math

THERMAL_VOLTAGE = 1.3806503e-23 * 306.15 / 1.60217646e-19


def current(voltage: float, Iph: float, I0: float, Rs: float, Rsh: float, n: float) -> float:
    """Solves I = Iph - I0 (exp((V + I Rs) / (n Vt)) - 1) - (V + I Rs) / Rsh, by bisection on V + I Rs."""
    low, high = -2.0, 2.0
    for _ in range(70):
        junction = (low + high) / 2
        flow = Iph - I0 * math.expm1(junction / (n * THERMAL_VOLTAGE)) - junction / Rsh
        low, high = (junction, high) if voltage + flow * Rs > junction else (low, junction)
    return flow


def main() -> None:
    with open("cell.in") as lines:
        parameters = {name.strip(): float(value) for name, value in (line.split("=") for line in lines if "=" in line)}
    with open("measured.csv") as lines:
        voltages = [float(line.split(",")[0]) for line in list(lines)[1:] if line.strip()]
    with open("cell.out", "w") as out:
        print("voltage_V current_A", file=out)
        for voltage in voltages:
            print(voltage, current(voltage, **parameters), file=out)


if __name__ == "__main__":
    main()
