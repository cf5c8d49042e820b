"""The model's command lines, for the platform's own shell: cmd.exe on Windows, and sh elsewhere."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Protocol

import stochopt as so

from .paths import portable, spelling

_BATCH = (".bat", ".cmd")
# A program's place: at the start of a line or after a separator, and past the words that call a batch file.
_CALLED = re.compile(r"""(?:^|[;&|(])\s*@?(?:call\s+|cmd(?:\.exe)?\s+/c\s+)?("[^"]*"|[^\s<>|;&()]+)""", re.I)
_LAUNCHER = """\
import os, subprocess, sys
for folder in {folders!a}:
    os.makedirs(folder, exist_ok=True)
for command in {commands!a}:
    if status := subprocess.call(command, shell=True):
        sys.exit(status)
"""


class Shell(Protocol):
    """A run starts `launch`, which executes the script. That gives each command a shell of its own, as PEST
    does, so that one's `cd` does not move the next."""

    script_name: str
    launch: tuple[str, ...]

    def localised(self, command: str, folder: Path, model_files: Collection[str]) -> str:
        """Respell the words that name the case's files. All else is the shell's business."""

    def script(self, commands: Sequence[str], folders: Iterable[str], folder: Path) -> bytes:
        """It makes the `folders`, and runs the commands until one fails."""

    def check_programs(self, commands: Sequence[str], folder: Path, written: Collection[str]) -> None:
        """Refuse a program that no run would find. An earlier command may make one that it names."""


class Sh:
    # Stored studies hold a fingerprint of these two.
    script_name = "stochopt-run.sh"
    launch: tuple[str, ...] = ("sh", script_name)

    _WORD = re.compile(r"""(>\s*)?("[^"]*"|'[^']*'|[^\s"'<>|;&()]+)""")
    _BUILT_IN = """
        . : alias case cd command eval exec exit export for if read set shift source test time trap type
        ulimit umask unset until wait while
    """

    def localised(self, command: str, folder: Path, model_files: Collection[str]) -> str:
        def respell(match: re.Match[str]) -> str:
            word = match[2].strip("\"'")
            if not re.search(r"[./\\]", word) or re.search(r"^[/\\]|[$`*?]|\\ ", word):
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

        return self._WORD.sub(respell, command)

    def script(self, commands: Sequence[str], folders: Iterable[str], folder: Path) -> bytes:
        lines = ['PATH="$PATH:$PWD"']  # Windows finds a program in the current folder
        lines += [f"mkdir -p -- {shlex.join(made)}"] if (made := sorted(folders)) else []
        # Some scripts for sh are named like batch files, so the advice is only for a run that fails.
        if advice := _batch_advice(commands, folder):
            lines.append(f"trap {shlex.quote(f'echo {shlex.quote(advice)} >&2')} EXIT")
        lines += [f"sh -c {shlex.quote(command)} || exit" for command in commands]
        return "".join(f"{line}\n" for line in lines).encode(errors="surrogateescape")

    def check_programs(self, commands: Sequence[str], folder: Path, written: Collection[str]) -> None:
        for index, command in enumerate(commands):
            match = self._WORD.match(command)
            program = match[2].strip("\"'") if match and not match[1] else ":"
            if program in self._BUILT_IN.split() or re.search(r"[=$`~{!\\*\[]", program):
                continue
            if portable(program) in written or shutil.which(folder / program):
                continue
            if ("/" not in program and shutil.which(program)) or _is_named(program, commands[:index]):
                continue
            if advice := _batch_advice([command], folder):
                raise so.InvalidValue(advice)
            if os.path.isfile(folder / program):
                raise so.InvalidValue(
                    f"The model command {program!r} is not executable. Use chmod +x, or name its interpreter."
                )
            raise _not_found(program, folder)


class Cmd:
    """Python hands each line to cmd.exe. In a batch file, % and accents would not mean what they do to PEST."""

    script_name = "stochopt-run.py"
    launch: tuple[str, ...] = ("{{python}}", "-I", "-S", script_name)

    _WORD = re.compile(r"""(>\s*)?("[^"]*"|[^\s"<>|&()]+)""")
    _BUILT_IN = """
        assoc break call cd chdir cls color copy date del dir echo endlocal erase exit for ftype goto if md
        mkdir mklink move path pause popd prompt pushd rd rem ren rename rmdir set setlocal shift start time
        title type ver verify vol
    """
    _ENDINGS = ("", ".com", ".exe", *_BATCH)  # a program may be named without its own

    def localised(self, command: str, folder: Path, model_files: Collection[str]) -> str:
        def respell(match: re.Match[str]) -> str:
            word = match[2].strip('"')
            if not re.search(r"[/\\]", word) or re.search(r"^[/\\]|[%*?^:]", word):
                return match[0]
            name = spelling(folder, word)
            top = name.partition("/")[0]
            if top == "..":
                # A run's folder is elsewhere. What a run writes must not land among the user's files.
                if match[1] or not (file := self._file(folder, name)):
                    return match[0]
                word = os.path.realpath(folder / file)
            elif not (os.path.isdir(folder / top) or self._file(folder, name) or name in model_files):
                return match[0]
            word = word.replace("/", "\\")  # cmd.exe takes a slash for the start of a switch
            needs_quotes = match[2].startswith('"') or (top == ".." and re.search(r"[^\w\\:.-]", word))
            return (match[1] or "") + (f'"{word}"' if needs_quotes else word)

        return self._WORD.sub(respell, command)

    def _file(self, folder: Path, name: str) -> str | None:
        names = (spelling(folder, name + ending) for ending in self._ENDINGS)
        return next((name for name in names if os.path.isfile(folder / name)), None)

    def script(self, commands: Sequence[str], folders: Iterable[str], folder: Path) -> bytes:
        return _LAUNCHER.format(folders=sorted(folders), commands=list(commands)).encode()

    def check_programs(self, commands: Sequence[str], folder: Path, written: Collection[str]) -> None:
        written = {name.lower() for name in written}
        for index, command in enumerate(commands):
            match = self._WORD.match(command.removeprefix("@"))
            program = match[2].strip('"') if match and not match[1] else "rem"
            # A built-in needs no blank after it, as in `cd..` and `echo.`.
            if re.split(r"[.\\]", program)[0].lower() in self._BUILT_IN.split():
                continue
            if re.search(r"[%^/=,;]|:$", program) or _is_named(program, commands[:index]):
                continue
            if any(portable(program + ending).lower() in written for ending in self._ENDINGS):
                continue
            places = [folder, *map(Path, os.get_exec_path())]
            if not (shutil.which(program) or any(self._file(place, program) for place in places)):
                raise _not_found(program, folder)


SHELL: Shell = Cmd() if sys.platform == "win32" else Sh()


def _is_named(program: str, commands: Sequence[str]) -> bool:
    return any(os.path.basename(program) in command for command in commands)


def _not_found(program: str, folder: Path) -> so.InvalidValue:
    return so.InvalidValue(f"The model command {program!r} was not found, on the PATH or in {folder}.")


def _batch_advice(commands: Sequence[str], folder: Path) -> str | None:
    """If a command calls a batch file, what to do where there is no cmd.exe."""
    for program in (word.strip("\"'") for command in commands for word in _CALLED.findall(command)):
        if program.lower().endswith(_BATCH):
            names = [spelling(folder, program)]
        elif shutil.which(program) or os.path.isfile(folder / program):
            continue
        else:  # cmd.exe adds the ending
            names = [spelling(folder, program + ending) for ending in _BATCH]
            names = [name for name in names if os.path.isfile(folder / name)]
        if names and not _has_interpreter(folder / names[0]):
            return (
                f"{names[0]} is a Windows batch file, which cannot run here. Write its commands under "
                '"* model command line", one to a line, or in a script for sh that you name there. '
                "Or run the case on Windows."
            )
    return None


def _has_interpreter(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(2) == b"#!"
    except (OSError, ValueError):
        return False
