"""Defects, one to a file."""
