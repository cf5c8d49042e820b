"""The law of any file: however a logger or a spreadsheet saves the measurements, the fit is the closed form."""

import datetime as dt
import zoneinfo
from pathlib import Path

import numpy as np
import pytest

import stochopt as so

START = dt.datetime(2020, 10, 24, 20, tzinfo=dt.UTC)  # the record crosses midnight, and the end of summer time


@pytest.mark.parametrize("seed", range(24))
def test_a_record_gives_the_closed_form_however_it_is_saved(seed):
    rng = np.random.default_rng([23, seed])
    hours = np.arange(0, 9, rng.choice([0.25, 0.5, 1]))
    levels = np.round(2 * hours + rng.normal(0, 0.1, len(hours)), 4)
    zone = str(rng.choice(["UTC", "Europe/Berlin", "Europe/London"]))
    separator, decimal = [(",", "."), (";", ","), ("\t", ".")][rng.integers(3)]
    between, key = [(" ", "Date"), (separator, "Date + Time")][rng.integers(2)]
    day = rng.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y"])
    has_time_as_a_number = key != "Date" and seed % 2 == 0  # 130 for 01:30
    line_end = separator if seed % 3 == 0 else ""  # which an editor may have taken off the last line

    def row(hour, level):
        clock = (START + dt.timedelta(hours=hour)).astimezone(zoneinfo.ZoneInfo(zone))
        time = str(100 * clock.hour + clock.minute) if has_time_as_a_number else f"{clock:%H:%M}"
        return clock.strftime(day) + between + time + separator + f"{level:g}".replace(".", decimal)

    rows = list(map(row, hours, levels))[:: rng.choice([1, -1])]
    for mark in ("#", "# "):
        rows.insert(rng.integers(len(rows)), mark + row(1, 99))
    header = separator.join([*key.split(" + "), "level"])
    Path("level.csv").write_text(f"{line_end}\n".join(["Logger 7", header, *rows]))

    ends = [START, START + dt.timedelta(hours=9)]
    date_format = f"{day} %H%M" if has_time_as_a_number else None
    observed = so.Series.read("level.csv", "level", key=key, timezone=zone, date_format=date_format)
    fit = so.calibrate(lambda x: (ends, [0, 9 * x[0]]), [(0, 5)], observed, seed=seed)
    assert fit.nobserved == len(hours)
    assert fit.x[0] == pytest.approx(hours @ levels / (hours @ hours), abs=1e-4)
