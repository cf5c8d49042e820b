"""Makes a report into the watched page: a panel goes below its title, and it keeps itself current."""

from importlib import resources
from typing import NamedTuple

_RELOAD_SECONDS = 4  # without scripts. Reloading is rougher than swapping, so it is done less often.


class Frame(NamedTuple):
    """A report, cut where the panel goes."""

    before: str
    after: str

    def around(self, panel: str, name: str) -> str:
        """`name` is for the script, which tells the server what it has."""
        notice = '<p id="gone" class="warning" role="alert" hidden></p>'
        return f'{self.before}{notice}{panel}<main id="report" data-name="{name}">{self.after}'


def frame_of(report: str) -> Frame:
    """No user's text can hold these tags, since it is escaped."""
    before, title_end, after = report.partition("</h1>")
    refresh = f'<noscript><meta http-equiv="refresh" content="{_RELOAD_SECONDS}"></noscript>'
    before = before.replace("</head>", f"<style>{_file('watch.css')}</style>{refresh}</head>")
    return Frame(before + title_end, after.replace("</body>", "</main></body>"))


def live_script() -> str:
    return _file("watch.js")


def _file(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
