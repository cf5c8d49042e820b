"""Two columns of a table of 2,000,000 rows and 20 columns: the time beside `numpy.loadtxt`'s, and the memory."""

import harness  # isort: skip
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import stochopt as so


def main():
    rows = 200_000 if harness.arguments(__doc__, []).parse_args().quick else 2_000_000
    tails = [",".join(f"{value:.9g}" for value in row) for row in np.random.default_rng(1).normal(size=(1000, 19))]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.csv")
        with path.open("w") as stream:
            stream.write(",".join(["t", *(f"y{i}" for i in range(19))]) + "\n")
            stream.writelines(f"{row},{tails[row % 1000]}\n" for row in range(rows))
        began = time.process_time()
        series = so.Series.read(path, "y7", key="t")
        own, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        whole = np.loadtxt(path, delimiter=",", skiprows=1)
        assert np.array_equal(whole[:, 8], series.values)
        ratio = own / (time.process_time() - began - own)
        print(
            f"{path.stat().st_size / 2**20:.0f} MB in {own:.1f} s, {ratio:.2f} times loadtxt's, "
            f"with a peak of {peak:.0f} MB"
        )


if __name__ == "__main__":
    main()
