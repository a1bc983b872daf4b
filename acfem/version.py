"""The version of acfem."""

__version__ = "1.1.0"
