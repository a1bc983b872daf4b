"""The stability regions of coupling schemes."""
