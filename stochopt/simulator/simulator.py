"""`Simulator`: a callable that runs an external program in a fresh folder."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

from .inputs import Writer
from .program import PathLike, Program


class Simulator:
    """Runs `command`, a list of arguments that never passes through a shell.

    `templates` maps each file to write to its template: a path, or a function from the parameters' dict
    to bytes. `files` are copied in, as is any file that the command names. `output` says what to read:
    a table of settings, a list of them, or a function of the run's folder and the parameters. Paths are
    relative to `folder`. Inputs are read once, now, and travel with this object.
    """

    def __init__(
        self,
        command: Sequence[PathLike],
        *,
        templates: Mapping[str, PathLike | Writer] | None = None,
        files: Sequence[PathLike] = (),
        output: Any = None,
        timeout: float | None = None,
        exit_codes: Sequence[int] = (0,),
        failure_patterns: Sequence[str] = (),
        folder: PathLike = ".",
    ) -> None:
        self._program = Program(
            command, templates, files, output, timeout, exit_codes, failure_patterns, folder
        )

    def __call__(self, x: Any, seed: int = 1) -> Any:
        """Run once. Gives a number or an array, or raises RunFailed with the cause."""
        return self._program.run(x, seed)


def program_of(simulator: Simulator) -> Program:
    """For the rest of stochopt, which needs more of a simulator than users are promised."""
    return simulator._program


def with_program(simulator: Simulator, program: Program) -> Simulator:
    """A copy, which keeps whatever a subclass adds."""
    other = copy.copy(simulator)
    other._program = program
    return other
