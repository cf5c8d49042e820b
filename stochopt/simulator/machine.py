"""Tells the machine's faults from the point's."""

import errno
import os
import re
import signal
from pathlib import Path

from ..core.errors import MachineFault

_OF_THE_MACHINE = ("ENOSPC", "EDQUOT", "EROFS", "EMFILE", "ENFILE", "ENOMEM", "EAGAIN", "EIO", "ESTALE")
_NO_ROOM = re.compile(r"No space left on device|Disk quota exceeded|not enough space on the disk")
_PROBE = 2**16  # bytes
_FROM_OUTSIDE = [getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGHUP") if hasattr(signal, name)]
_CONTROL_C_EXIT = 0xC000013A  # on Windows


def fault(cause: object, folder: Path) -> MachineFault:
    return MachineFault(
        f"Runs cannot be made in {folder}: {cause}. That is no fault of the point, so no trial was spent, and every "
        "finished run is kept. Mend it, or set TMPDIR to another folder, and run again."
    )


def is_the_machines(error: OSError) -> bool:
    return errno.errorcode.get(error.errno or 0) in _OF_THE_MACHINE


def require_room(folder: Path, said: str = "") -> None:
    """A program may fail on a full disk, or cut its output short and say nothing."""
    if complaint := _NO_ROOM.search(said):
        raise fault(f"the program said {complaint[0]!r}", folder.parent)
    probe = folder / "stochopt-probe"
    try:
        probe.write_bytes(os.urandom(_PROBE))
        probe.unlink()
    except OSError as error:
        if is_the_machines(error):
            raise fault(error.strerror, folder.parent) from None


def is_signal_from_outside(code: int) -> bool:
    """A shell reports its child's signal as 128 and its number."""
    return -code in _FROM_OUTSIDE or code - 128 in _FROM_OUTSIDE or code == _CONTROL_C_EXIT
