"""Names the point defects of a state by a Wigner-Seitz analysis, which assigns each atom to the nearest site."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from acfem.arrays import Array
from acfem.geometry.defects.protocol import with_article
from acfem.lattice import Lattice
from acfem.lattice.miller import name_direction
from acfem.lattice.places import name_interstice, nearest_atoms
from acfem.model import Model
from acfem.potentials import ABSENT, abilities_of
from acfem.states import State

# These are fractions of the distance of first neighbours.
_OFF_SITE = 0.4  # a single atom that is further from its site than this has left it
_MIDWAY = 0.05  # the extra atom of a crowdion lies within this distance of the middle of a bond
# Two atoms share a site if the nearer one has at least this fraction of the other's distance from it. An atom on an
# interstitial site pushes its neighbours by less.
_SHARED = 0.3


def name_changed_defects(model: Model, u: Array) -> str | None:
    """Return a phrase such as "a [110] dumbbell and 2 vacancies", or None if the defects are those of u = 0.

    An interstitial that has only moved a little off its named site, as beside a vacancy, has not changed.
    """
    before, counts = (Counter(name for _, name in find_defects(model, v)) for v in (0 * u, u))
    sites = [name for name, _ in model.geometry.lattice.prototype.interstices]
    unnamed = Counter(" ".join(word for word in name.split() if word not in sites) for name in before.elements())
    if counts in (before, unnamed):
        return None
    phrases = [
        with_article(name) if count == 1 else f"{count} {name.replace('vacancy', 'vacancie')}s"
        for name, count in sorted(counts.items())
    ]
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]])) or "the perfect crystal"


def have_same_defects(first: State, second: State) -> bool:
    """Return whether two states on one mesh have the same point defects, on the same sites."""
    return sorted(find_defects(first.model, first.point.u)) == sorted(find_defects(second.model, second.point.u))


def find_defects(model: Model, u: Array) -> Iterator[tuple[int, str]]:
    """Yield each defect, as the node of the site at or beside which it lies, and its name."""
    geometry, lattice, elements = model.geometry, model.geometry.lattice, abilities_of(model.potential).elements
    moves, length = geometry.nodal(u) @ np.linalg.inv(model.path.start.F).T, lattice.shell_radius(1)
    is_special = (geometry.altered | (np.linalg.norm(moves, axis=1) > _OFF_SITE * length)) & (model.regions < 2)
    special = np.flatnonzero(is_special)
    atoms = special[geometry.species[special] != ABSENT]
    found, offsets = nearest_atoms(lattice, (geometry.positions + moves)[atoms])
    occupants: dict[int, list[tuple[int, Array]]] = defaultdict(
        list, {k: [] for k in special[special < len(geometry.mesh.nodes)]}
    )
    for atom, site, offset in zip(atoms, geometry.mesh.atom(found[:, :-1], found[:, -1]), offsets, strict=True):
        if site not in occupants and not is_special[site]:
            occupants[site].append((site, moves[site]))
        occupants[site].append((atom, offset))

    def element(atom: int) -> str:
        is_plain = len(set(lattice.kinds.tolist()) | {geometry.species[atom]}) == 1
        return "" if is_plain else elements[geometry.species[atom]]

    for site, own in occupants.items():
        own.sort(key=lambda pair: float(np.linalg.norm(pair[1])))
        distances = [float(np.linalg.norm(offset)) / length for _, offset in own]
        kinds = [_name_place(lattice, geometry.positions[site] + offset) for _, offset in own]
        # A long dumbbell along a close-packed row nearly reaches the middle of a bond, but with both of its atoms.
        if kinds[1:] == ["crowdion"] and distances[1] - distances[0] < abs(0.5 - distances[1]):
            kinds[1] = None
        if len(own) == 2 and kinds[1] is None and distances[0] > _SHARED * distances[1]:
            names = (
                sorted(elements[geometry.species[atom]] for atom, _ in own) if any(element(a) for a, _ in own) else []
            )
            yield site, _join(name_direction(lattice, own[1][1] - own[0][1]), "-".join(names), "dumbbell")
            continue
        stays = bool(own) and (len(own) > 1 or distances[0] < _OFF_SITE)
        if not stays:
            yield site, "vacancy"
        elif geometry.species[own[0][0]] != geometry.host[site]:
            yield site, f"substitutional {elements[geometry.species[own[0][0]]]} atom"
        for (atom, offset), kind in list(zip(own, kinds, strict=True))[stays:]:
            if kind == "crowdion" and stays and not element(atom):
                yield site, _join(name_direction(lattice, offset), kind)
            else:
                name = f"interstitial {element(atom)} atom" if element(atom) else "self-interstitial"
                yield site, _join("bond-centred" if kind == "crowdion" else kind or "", name)


def _name_place(lattice: Lattice, place: Array) -> str | None:
    """Return the name of the interstitial site at a place, or "crowdion" if it is the middle of a bond."""
    (atom,), (offset,) = nearest_atoms(lattice, place[None])
    halves = lattice.nearest.by_site[atom[-1]].vectors / 2
    is_midway = np.linalg.norm(halves - offset, axis=1).min() < _MIDWAY * lattice.shell_radius(1)
    return "crowdion" if is_midway else name_interstice(lattice, place)


def _join(*words: str) -> str:
    return " ".join(filter(None, words))
