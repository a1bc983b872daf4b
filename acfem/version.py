"""The version of acfem."""

__version__ = "1.0.0"
