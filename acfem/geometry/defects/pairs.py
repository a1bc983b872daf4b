"""Says how two point defects lie to each other."""

from collections.abc import Sequence

import numpy as np

from acfem.geometry.defects.protocol import Defect
from acfem.lattice import Lattice
from acfem.lattice.miller import name_vector
from acfem.lattice.places import nearest_atoms

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")  # papers name no further shell
_SAME_LENGTH = 1e-6  # in lattice constants; it allows for rounding errors


def describe_pair(lattice: Lattice, defects: Sequence[Defect], unit: str) -> str:
    """Return a clause such as ", as second neighbours [100] apart,", or "" unless these are two point defects."""
    parts = [part for defect in defects for part in defect.parts(lattice)]
    if len(parts) != 2 or lattice.space > lattice.dim or any(part.likeness(lattice) is None for part in parts):
        return ""
    places = np.array([part.middle(lattice) for part in parts])
    atoms, offsets = nearest_atoms(lattice, places)
    distance, slack = float(np.linalg.norm(places[1] - places[0])), _SAME_LENGTH * lattice.spacing
    apart = " ".join(filter(None, [f"{distance:.3g}", unit, "apart"]))
    if np.abs(offsets).max() > slack or not slack < distance <= lattice.shell_radius(2 * len(_ORDINALS)):
        return f", {apart},"
    lengths = np.linalg.norm(lattice.bonds(distance + slack).by_site[atoms[0, -1]].vectors, axis=1)
    shell = int(np.sum((np.diff(lengths) > slack) & (lengths[1:] > lattice.nearest.reach + slack)))
    apart = apart if lattice.axes is None else f"{name_vector(lattice, places[1] - places[0])} apart"
    return f", as {_ORDINALS[shell]} neighbours {apart}," if shell < len(_ORDINALS) else f", {apart},"
