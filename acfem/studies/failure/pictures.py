"""The pictures that show a failure best."""

from acfem.drawing.shared import SHARED

PICTURES = {name: SHARED[name] for name in ("differential_displacement", "disregistry", "failure")}
