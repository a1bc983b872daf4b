"""The kinds of defect, each in its own file."""
