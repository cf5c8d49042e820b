"""The bundled example: a measured solar cell, fitted through a small external program."""

from pathlib import Path

from ..core.errors import InvalidValue

_FILES = ("study.toml", "cell.py", "cell.in.tpl", "measured.csv")


def write_demo(folder: Path) -> Path:
    """Gives the study file's path. No file of the user's is overwritten."""
    contents = {name: Path(__file__).with_name(name).read_bytes() for name in _FILES}
    for name, data in contents.items():
        if (folder / name).exists() and (folder / name).read_bytes() != data:
            raise InvalidValue(f"{folder / name} differs from the demo's, and is kept. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in contents.items():
        (folder / name).write_bytes(data)
    return folder / "study.toml"
