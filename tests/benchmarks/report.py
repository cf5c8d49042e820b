"""The time to write a large calibration's report, and the page's size. Each series has a validation period."""

import harness  # isort: skip
import re
import tempfile
import time
from pathlib import Path

import numpy as np

import stochopt as so

SHAPES = [(1, 3653), (200, 100), (200, 5000), (24, 41_666), (1, 1_000_000)]  # series, and hours in each


def fitted(count, length):
    rng = np.random.default_rng(1)
    hours = np.datetime64("1900-01-01T00") + np.arange(length)
    storms = {
        f"gauge {number}": np.convolve(rng.gamma(0.15, 25, length), 0.8 ** np.arange(40))[:length]
        for number in range(count)
    }
    last_third = [str(hours[place].astype("datetime64[s]")) for place in (2 * length // 3, -1)]
    observed = {
        name: so.Series((8 + 2 * rain) * rng.lognormal(0, 0.2, length), keys=hours, unit="m3/s", validation=last_third)
        for name, rain in storms.items()
    }

    def model(x):
        return {name: x["base"] + x["gain"] * rain for name, rain in storms.items()}

    return so.calibrate(model, {"base": (1, 20), "gain": (0.1, 5)}, observed, seed=1, budget=25, progress=False)


def main():
    is_quick = harness.arguments(__doc__, []).parse_args().quick
    for count, length in SHAPES[:2] if is_quick else SHAPES:
        fit = fitted(count, length)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "report.html")
            began = time.process_time()
            so.write_report(fit, path)
            seconds = time.process_time() - began
            kept = re.search(r"Zooming shows ([\d,]+) of", path.read_text(encoding="utf-8"))
            print(
                f"{count} series of {length:,}: {seconds:.1f} s, {path.stat().st_size / 1e6:.1f} MB, "
                f"and zooming shows {kept[1] if kept else 'all'} points of each"
            )


if __name__ == "__main__":
    main()
