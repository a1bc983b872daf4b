"""How a result shows itself in a notebook. The package's root puts the report here, so results need not know it."""

from collections.abc import Callable
from html import escape
from typing import Any


def _as_text(result: Any) -> str:
    return f"<pre>{escape(repr(result))}</pre>"


html: Callable[[Any], str] = _as_text
