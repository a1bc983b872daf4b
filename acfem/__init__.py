"""Atomistic-to-continuum stability analysis of crystals with defects.

`__init__.pyi` lists the public names, for type checkers and for `__all__`. Each is imported at first use, so that the
command line starts at once.
"""

from typing import Any

import lazy_loader

from acfem import notebook
from acfem.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _report(result: Any) -> str:
    from acfem.report.page import fragment  # which brings matplotlib

    return fragment(result)


notebook.html = _report
