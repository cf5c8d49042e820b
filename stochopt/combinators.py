"""Join methods into recipes. A combinator only picks which method runs next, and on what terms."""

from .core.combinators import Choose, Fill, Finish, Limit, LogScale, Restart, Sequence

__all__ = ["Choose", "Fill", "Finish", "Limit", "LogScale", "Restart", "Sequence"]
