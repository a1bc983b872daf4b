"""The load at which damage spreads from a defect."""
