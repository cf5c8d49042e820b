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

_NEVER = r"\.(git\w*|hg|svn|ds_store|ipynb_checkpoints|nfs\w+|.*\.sw.|\w+_cache)|__pycache__|.*(~|\.html?)"
_OF_A_STUDY = r"\.(db(-.*)?|failed|profile|par(\.\d+)?)"
_UNLIKELY = r".*\.(pst|pst\..*|log|bak|md|ipynb|pdf|png|svg)|nohup\.out|slurm-.*\.(out|err)"
_OF_PEST = r"\.(\w+_data\.csv|(\d+\.)?(par|rec|rei|jco|jcb|sen|seo|svd|rmr|isen|iobj|ipar)(\.?\d+)?)"
# Lines that give away stochopt's exports, results, notes and errors, whatever file they were sent to.
_PRINTED = re.compile(
    rb"""^(?: (?:trial:)?id,(?:trial:)?status,(?:trial:)?value,.*origin,(?:trial:)?reason\r?$
    | runs\ +\d+,\ of\ which\ \d+\ failed | Profiling\ \d+\ parameters\ costs
    | \{"x":\ .*"nfailed": | \{"id":\ \d+,\ "x":\ \{
    | Note:\ PEST's\ own\ solver | stochopt:\  | .*\.pst\ is\ valid\. )""",
    re.MULTILINE | re.VERBOSE,
)
# A job script, which is edited to raise the budget.
_DRIVER = re.compile(rb"stochopt (run|ask|tell) |import stochopt")
_HEAD = 2**17
_SEARCHED = 2**25


class Contents(NamedTuple):
    files: list[str]
    folders: list[str]
    doubtful: list[str]  # left out on a guess, which the user should hear of


def contents(control: Path, stale: Collection[str], read: Collection[str], texts: list[bytes]) -> Contents:
    """`stale` are the model's inputs and outputs, and `read` the files that only PEST is known to read.

    A file that the model is unlikely to need is still copied if `texts` or another copied file names it.
    """
    root = control.parent
    stems = {control.stem} | {path.stem for path in root.glob("*.[pP][sS][tT]")}
    studies = f"({'|'.join(map(re.escape, stems))})"
    never = re.compile(rf"(.*/)?({_NEVER})|{studies}{_OF_A_STUDY}|{re.escape(control.name)}", re.I)
    unlikely = re.compile(rf"(.*/)?({_UNLIKELY})|{studies}{_OF_PEST}", re.I)
    stale, read = {name.lower() for name in stale}, set(map(os.path.normcase, read))
    streams = _own_streams()
    files, folders, spare = list[str](), list[str](), list[str]()
    for name in _walk(root, "", never, frozenset()):
        if os.path.isdir(root / name):
            folders.append(name)
        elif name.lower() not in stale and not any(os.path.samestat(os.stat(root / name), s) for s in streams):
            head = _head(root / name, _HEAD)
            if not _PRINTED.search(head):
                is_spare = os.path.normcase(name) in read or unlikely.fullmatch(name) or _DRIVER.search(head)
                (spare if is_spare else files).append(name)
    named = _named(spare, itertools.chain(texts, (_head(root / name, _SEARCHED) for name in files)))
    doubtful = [name for name in spare if name not in named and os.path.normcase(name) not in read]
    return Contents(sorted([*files, *named]), folders, doubtful)


def _walk(root: Path, prefix: str, never: re.Pattern[str], above: frozenset[str]) -> Iterator[str]:
    """Files and folders. Links are followed, but not round in a circle."""
    above |= {os.path.realpath(root / prefix)}
    for entry in sorted(os.listdir(root / prefix)):
        name, path = prefix + entry, root / prefix / entry
        if never.fullmatch(name) or os.path.exists(path / "pyvenv.cfg"):
            continue
        if os.path.isfile(path):
            yield name
        elif os.path.isdir(path) and not any(Path(a).is_relative_to(os.path.realpath(path)) for a in above):
            yield name
            yield from _walk(root, f"{name}/", never, above)


def _own_streams() -> list[os.stat_result]:
    streams = []
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):  # it may be closed
            streams.append(os.fstat(descriptor))
    return streams


def _head(path: Path, size: int) -> bytes:
    with path.open("rb") as stream:
        return stream.read(size)


def _named(names: list[str], texts: Iterable[bytes]) -> set[str]:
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
