"""The refits that profiles have made. They are findings, and part of the stored format."""

import attrs


@attrs.frozen
class Refit:
    parameter: str
    value: float  # at which it was held
    best: int | None  # the trial, if any gave a result


@attrs.define
class Refits:
    made: list[Refit] = attrs.Factory(list)
    ends: dict[str, list[float]] = attrs.Factory(dict)  # of the latest intervals, by parameter
