"""Which of the folder's files a run gets.

A case declares no support files, so a run gets them all. But a stored study refuses to go on when one of
them changes, so reports, logs and the like must stay behind.
"""

import contextlib
import itertools
import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from .commands import SHELL

# Patterns for names. Those that begin with a dot and are "of" something follow a control file's stem.
_NEVER = r"\.(git\w*|hg|svn|ds_store|ipynb_checkpoints|nfs\w+|.*\.sw.|\w+_cache)|__pycache__|.*(~|\.html?)"
_OF_A_STUDY = r"\.(db(-.*)?|failed|profile|par(\.\d+)?|(stochopt\.)*\d+\.(par|obs)\.csv(\.\d+)?)"
_UNLIKELY = r".*\.(pst|pst\..*|log|bak|md|ipynb|pdf|png|svg)|nohup\.out|slurm-.*\.(out|err)"
_OF_PEST = r"\.(\w+_data\.csv|(\d+\.)?(par|rec|rei|jco|jcb|sen|seo|svd|rmr|isen|iobj|ipar)(\.?\d+)?)"
# Lines that give away stochopt's exports, results, notes and errors, whatever file they were sent to.
_PRINTED = re.compile(
    rb"""^(?: (?:trial:)?id,(?:trial:)?status,(?:trial:)?value,.*origin,(?:trial:)?reason\r?$
    | series,key,observed,simulated,residual, | prediction\ +at\ +value\ +std\.\ error
    | \d+\ draws\ from\ \d+\ runs\.\ It\  | \{"(?:predictions|median|intervals)":\ .*"nfev":
    | runs\ +\d+,\ of\ which\ \d+\ failed | Profiling\ \d+\ parameters\ costs
    | \{"x":\ .*"nfailed": | \{"id":\ \d+,\ "x":\ \{
    | Note:\ PEST's\ own\ solver | stochopt:\  | .*\.pst\ is\ valid\. )""",
    re.MULTILINE | re.VERBOSE,
)
# A job script, which is edited to raise the budget.
_DRIVER = re.compile(rb"stochopt (run|ask|tell) |import stochopt")
_HEAD = 2**17  # bytes in which to look for those two: enough for a result that follows a long log
_SEARCHED = 2**25  # bytes of a file in which to look for other files' names: beyond that it is bulk data


class Contents(NamedTuple):
    files: list[str]
    folders: list[str]
    left_out: list[str]  # on a guess, which the user should hear of


def contents(
    control: Path, model_files: Collection[str], pest_files: Collection[str], texts: list[bytes], parameters: list[str]
) -> Contents:
    """`model_files` are the model's inputs and outputs, and `pest_files` those that only PEST is known to read.

    A file that the model is unlikely to need is still copied if `texts` or another copied file names it.
    A table with a column for each of the adjustable `parameters` is one such, since `sample --csv` writes it.
    """
    root = control.parent
    never, unlikely = _patterns(control)
    stale = {name.lower() for name in model_files}
    only_for_pest = set(map(os.path.normcase, pest_files))
    streams = _own_streams()
    header_of_draws = ",".join(parameters).encode()[:_HEAD]
    folders: list[str] = []
    needed: list[str] = []
    spare: list[str] = []
    for name in _walk(root, "", never, frozenset()):
        path = root / name
        if os.path.isdir(path):
            folders.append(name)
            continue
        if name.lower() in stale or _is_among(path, streams):
            continue
        head = _head(path, _HEAD)
        if _PRINTED.search(head):
            continue
        is_draws = head.splitlines()[:1] == [header_of_draws]
        if os.path.normcase(name) in only_for_pest or unlikely.fullmatch(name) or _DRIVER.search(head) or is_draws:
            spare.append(name)
        else:
            needed.append(name)
    texts_of_needed = (_head(root / name, _SEARCHED) for name in needed)
    named = _named(spare, itertools.chain(texts, texts_of_needed))
    left_out = [name for name in spare if name not in named and os.path.normcase(name) not in only_for_pest]
    return Contents(sorted([*needed, *named]), folders, left_out)


def _patterns(control: Path) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """For the names that a run never gets, and for those that it is unlikely to need."""
    stems = {control.stem} | {path.stem for path in control.parent.glob("*.[pP][sS][tT]")}
    any_stem = f"({'|'.join(map(re.escape, stems))})"
    never = re.compile(rf"(.*/)?({_NEVER})|{any_stem}{_OF_A_STUDY}|{re.escape(control.name)}", re.I)
    unlikely = re.compile(rf"(.*/)?({_UNLIKELY})|{any_stem}{_OF_PEST}", re.I)
    return never, unlikely


def _walk(root: Path, prefix: str, never: re.Pattern[str], above: frozenset[str]) -> Iterator[str]:
    """Files and folders. Links are followed, but not back to one of the real folders `above`."""
    above |= {os.path.realpath(root / prefix)}
    for entry in sorted(os.listdir(root / prefix)):
        name, path = prefix + entry, root / prefix / entry
        is_virtual_environment = os.path.exists(path / "pyvenv.cfg")
        is_laid_out_for_a_run = os.path.exists(path / SHELL.script_name)  # as by `stochopt best`
        if never.fullmatch(name) or is_virtual_environment or is_laid_out_for_a_run:
            continue
        if os.path.isfile(path):
            yield name
        elif os.path.isdir(path) and not _holds_any(path, above):
            yield name
            yield from _walk(root, f"{name}/", never, above)


def _holds_any(folder: Path, others: Iterable[str]) -> bool:
    real = os.path.realpath(folder)
    return any(Path(other).is_relative_to(real) for other in others)


def _is_among(path: Path, streams: list[os.stat_result]) -> bool:
    return any(os.path.samestat(os.stat(path), stream) for stream in streams)


def _own_streams() -> list[os.stat_result]:
    """Where this process's stdout and stderr go, which may be files in the folder."""
    streams = []
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):  # it may be closed
            streams.append(os.fstat(descriptor))
    return streams


def _head(path: Path, size: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(size)


def _named(names: list[str], texts: Iterable[bytes]) -> set[str]:
    """Those of the files whose base name occurs in one of the texts, in any letter case."""
    # By suffix first: a case can have thousands of templates, and most files name none.
    by_suffix: dict[bytes, list[tuple[bytes, str]]] = {}
    for name in names:
        base = os.fsencode(os.path.basename(name)).lower()
        by_suffix.setdefault(os.path.splitext(base)[1], []).append((base, name))
    named = set()
    for text in map(bytes.lower, texts):
        for suffix, candidates in by_suffix.items():
            if suffix in text:
                named |= {name for base, name in candidates if base in text}
    return named
