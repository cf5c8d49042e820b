"""What Windows does otherwise: a job object holds a process tree, and cmd.exe reads a batch file's arguments again."""

import ctypes
import os
import re
import struct
from collections.abc import Sequence
from typing import Any

from ..core.errors import RunFailed

# CREATE_SUSPENDED, so that it starts no child before it is in its job; and CREATE_NEW_PROCESS_GROUP, which leaves
# Ctrl-C to us.
START_FLAGS = 0x4 | 0x200
_EXTENDED_LIMITS, _KILL_ON_JOB_CLOSE = 9, 0x2000
_ALL_ACCESS, _SYNCHRONIZE, _FOR_EVER = 0x1FFFFF, 0x100000, -1
_POINTER = ctypes.sizeof(ctypes.c_void_p)
_PLAIN = re.compile(r"[\w.+\-/\\:@#$~]+", re.ASCII)  # an argument that cmd.exe leaves alone


def _call(library: str, function: str, *arguments: Any) -> int:
    """Every argument and result here is a handle, a pointer or a number that fits in one."""
    found = getattr(vars(ctypes)["WinDLL"](library), function)
    found.restype, found.argtypes = ctypes.c_void_p, [ctypes.c_void_p] * len(arguments)
    return found(*arguments) or 0


class Job:
    """A process and all that it starts. Windows ends them when the job is closed, also by our death."""

    def __init__(self, pid: int, resume: bool) -> None:
        self._handles = [_call("kernel32", "CreateJobObjectW", None, None)]
        limits = struct.pack("16xI", _KILL_ON_JOB_CLOSE).ljust(80 + 8 * _POINTER, b"\0")
        _call("kernel32", "SetInformationJobObject", self._handles[0], _EXTENDED_LIMITS, limits, len(limits))
        process = _call("kernel32", "OpenProcess", _ALL_ACCESS, False, pid)
        _call("kernel32", "AssignProcessToJobObject", self._handles[0], process)
        if resume:
            _call("ntdll", "NtResumeProcess", process)
        _call("kernel32", "CloseHandle", process)

    def end(self) -> None:
        handles, self._handles = self._handles, []
        for handle in handles:
            _call("kernel32", "TerminateJobObject", handle, 1)
            _call("kernel32", "CloseHandle", handle)


def wait_for_end(pid: int) -> None:
    _call("kernel32", "WaitForSingleObject", _call("kernel32", "OpenProcess", _SYNCHRONIZE, False, pid), _FOR_EVER)


def is_batch_file(program: str) -> bool:
    return program.lower().rstrip(". ").endswith((".bat", ".cmd"))


def through_cmd(command: Sequence[str]) -> str:
    """The line that runs a batch file with each argument whole. What no quoting can protect is refused."""
    for argument in command:
        if re.search(r'["%\r\n]', argument):
            raise RunFailed(
                f"a batch file cannot be given {argument!r}, since cmd.exe acts on quotation marks, line breaks and "
                "percent signs. Pass it in a template, or in env"
            )
    arguments = [argument if _PLAIN.fullmatch(argument) else _quoted(argument) for argument in command[1:]]
    shell = os.environ.get("COMSPEC", "cmd.exe")
    return f'"{shell}" /d /v:off /s /c "{" ".join([_quoted(command[0]), *arguments])}"'


def _quoted(text: str) -> str:
    return '"' + re.sub(r"\\+$", r"\g<0>\g<0>", text) + '"'  # a last backslash would escape the closing quote
