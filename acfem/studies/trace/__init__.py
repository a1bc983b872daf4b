"""The branch of equilibria."""
