"""The version of acfem."""

__version__ = "1.5.0"
