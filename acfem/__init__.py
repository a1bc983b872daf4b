"""Atomistic-to-continuum stability analysis of crystals with defects.

`__init__.pyi` lists the public names, for type checkers and for `__all__`. Each name is imported when it is first used,
so that the command line starts quickly.
"""

from typing import Any

import lazy_loader

from acfem import notebook
from acfem.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _render_report(result: Any) -> str:
    """Return the report of a result as HTML for a notebook."""
    from acfem.report.page import fragment  # imported late, because it loads matplotlib

    return fragment(result)


notebook.html = _render_report
