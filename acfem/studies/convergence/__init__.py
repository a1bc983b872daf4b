"""The comparison of coupling methods."""
