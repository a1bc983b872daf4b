"""The version of acfem."""

__version__ = "1.4.0"
