"""Join methods into recipes. A combinator only picks which method runs next, and on what terms.

A combinator of your own is any object with `next_stage(situation, memory)`: see `Recipe`.
"""

from .core.combinators import Choose, Fill, Finish, Limit, LogScale, Restart, Sequence
from .core.composition import Recipe, Situation, Stage

__all__ = [
    "Choose", "Fill", "Finish", "Limit", "LogScale", "Recipe", "Restart", "Sequence", "Situation", "Stage",
]  # fmt: skip
