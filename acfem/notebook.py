"""The function that displays a result in a notebook.

`acfem/__init__.py` replaces `html` with the full report, so that the results need not import the report package.
"""

from collections.abc import Callable
from html import escape
from typing import Any


def _render_as_text(result: Any) -> str:
    return f"<pre>{escape(repr(result))}</pre>"


html: Callable[[Any], str] = _render_as_text
