"""The screen: the standard studies of a potential, run as one batch and reported in one table."""
