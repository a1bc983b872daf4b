"""The binding of a solute or a vacancy to a dislocation or a crack tip."""
