"""The model's command lines, as one shell script."""

import os
import re
import shlex
import shutil
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import stochopt as so

from .paths import portable, spelling

SCRIPT = "stochopt-run.sh"
_WORD = re.compile(r"""(>\s*)?("[^"]*"|'[^']*'|[^\s"'<>|;&()]+)""")
_SHELL_WORDS = """
    . : alias case cd command eval exec exit export for if read set shift source test time trap type ulimit
    umask unset until wait while
"""


def localised(command: str, folder: Path, model_files: Collection[str]) -> str:
    """Respell the words that name the case's files. All else is the shell's business."""

    def respell(match: re.Match[str]) -> str:
        word = match[2].strip("\"'")
        if not re.search(r"[./\\]", word) or re.match(r"[/\\]", word) or re.search(r"[$`*?]|\\ ", word):
            return match[0]
        name = spelling(folder, word)
        top, is_right = name.partition("/")[0], name == portable(word) and "\\" not in word
        if top == "..":
            # A run's folder is elsewhere. What a run writes must not land among the user's files.
            if match[1] or not os.path.isfile(folder / name):
                return match[0]
            name = os.path.realpath(folder / name)
        elif is_right or not (os.path.exists(folder / top) or name in model_files):
            return match[0]
        elif word.startswith(("./", ".\\")):
            name = f"./{name}"
        return (match[1] or "") + shlex.quote(name)

    return _WORD.sub(respell, command)


def script(commands: Iterable[str], folders: Iterable[str]) -> bytes:
    lines = ['PATH="$PATH:$PWD"']  # Windows finds a program in the current folder
    lines += [f"mkdir -p -- {shlex.join(made)}"] if (made := sorted(folders)) else []
    # A shell for each, as in PEST, so that one's `cd` does not move the next.
    lines += [f"sh -c {shlex.quote(command)} || exit" for command in commands]
    return "".join(f"{line}\n" for line in lines).encode(errors="surrogateescape")


def check_programs(commands: Sequence[str], folder: Path, written: Collection[str]) -> None:
    """Refuse a program that no run would find. An earlier command may make one that it names."""
    for index, command in enumerate(commands):
        match = _WORD.match(command)
        program = match[2].strip("\"'") if match and not match[1] else ":"
        if program in _SHELL_WORDS.split() or re.search(r"[=$`~{!\\*\[]", program):
            continue
        if portable(program) in written or shutil.which(folder / program):
            continue
        if "/" not in program and shutil.which(program):
            continue
        if any(os.path.basename(program) in earlier for earlier in commands[:index]):
            continue
        if os.path.isfile(folder / program):
            raise so.InvalidValue(
                f"The model command {program!r} is not executable. Use chmod +x, or name its interpreter."
            )
        raise so.InvalidValue(f"The model command {program!r} was not found, on the PATH or in {folder}.")
