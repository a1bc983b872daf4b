"""The stable equilibrium at a fixed load."""
