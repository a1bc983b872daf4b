"""The version of acfem."""

__version__ = "1.2.0"
