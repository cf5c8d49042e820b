"""Tells the machine's faults from the point's."""

import errno
import os
import re
import signal
from pathlib import Path

from ..core.errors import MachineFault

# By their names, since not every platform has them all: no room or quota, a read-only disk, too many open files,
# no memory, no more processes, and a disk or a network share that fails.
_ERRORS_OF_THE_MACHINE = ("ENOSPC", "EDQUOT", "EROFS", "EMFILE", "ENFILE", "ENOMEM", "EAGAIN", "EIO", "ESTALE")
_NO_ROOM = re.compile(r"No space left on device|Disk quota exceeded|not enough space on the disk")
_PROBE_BYTES = 2**16  # several blocks, since a full disk may still take a few bytes
_SIGNALS_FROM_OUTSIDE = [each for each in signal.Signals if each.name in ("SIGTERM", "SIGINT", "SIGHUP")]
_SHELL_SIGNAL_BASE = 128  # a shell whose child a signal has killed exits with this plus the signal's number
_CONTROL_C_EXIT = 0xC000013A  # on Windows


def fault(cause: object, folder: Path) -> MachineFault:
    return MachineFault(
        f"Runs cannot be made in {folder}: {cause}. The parameters are not at fault, so no trial was spent, and every "
        "finished run is kept. Mend it, or set TMPDIR to another folder, and run again."
    )


def is_the_machines(error: OSError) -> bool:
    return errno.errorcode.get(error.errno or 0) in _ERRORS_OF_THE_MACHINE


def require_room(folder: Path, said: str = "") -> None:
    """Raise a `MachineFault` if the disk is full, or the program `said` so. It may cut its output short in silence."""
    if complaint := _NO_ROOM.search(said):
        raise fault(f"the program said {complaint[0]!r}", folder.parent)
    probe = folder / "stochopt-probe"
    try:
        probe.write_bytes(os.urandom(_PROBE_BYTES))  # random, so that no file system can compress them
        probe.unlink()
    except OSError as error:
        if is_the_machines(error):
            raise fault(error.strerror, folder.parent) from None


def is_signal_from_outside(code: int) -> bool:
    """Does this exit code say that somebody stopped the program, rather than that it failed?"""
    killed_directly = -code in _SIGNALS_FROM_OUTSIDE
    killed_under_a_shell = code - _SHELL_SIGNAL_BASE in _SIGNALS_FROM_OUTSIDE
    return killed_directly or killed_under_a_shell or code == _CONTROL_C_EXIT
