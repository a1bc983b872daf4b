"""The version of acfem."""

__version__ = "1.3.0"
