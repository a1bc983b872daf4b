"""The verdict's rules, as one table. The first that holds decides. docs/verdict.md mirrors it, row by row."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from acfem.trust.probes import Probe

PHYSICAL, ARTEFACT, UNDECIDED = "physical", "coupling-artefact", "undecided"

# Relative differences of loads
SAME = 1e-3  # they agree: the finest tolerance that users commonly ask for
APART = 2e-3  # they differ, with room above SAME for the brackets of both
DELAYED = 5e-3  # a clamped boundary delays a short wave by less than this
WELL_PAST = 0.01  # past the lattice's limit, further than a boundary alone explains
NEAR = 0.03  # a defect's own mode may move this much with the size of the core
FAR = 3 * NEAR  # no mode moves this much
# Cosines between two modes
SAME_MODE, OTHER_MODE = 0.9, 0.7  # below the second, they share less than half their energy
MOSTLY = 0.5  # of a mode's strain


@dataclass(frozen=True)
class Findings:
    """What the rules look at. A load margin is how much further, relatively, the real lattice could be loaded."""

    case: str  # "atomistic", "perfect", or "defect", which includes a dead load
    shares: Mapping[str, float]  # of the mode, by region
    phonons_fail_early: bool = False  # by NEAR or more
    load_margin: float = math.inf  # of the far field in a perfect crystal; otherwise of the elements' strains
    lattice_holds: bool = False  # at the far field's strain, APART beyond the load
    short_wave: bool = False  # whether the lattice's own limit is one
    moved: Probe | None = None
    stiffened: Probe | None = None
    moved_is_larger: bool = True  # a smaller core can confirm a load, but not overrule it

    @property
    def hidden_wave(self) -> bool:
        """The lattice fails by a wave that the elements, where the mode lies, cannot carry."""
        return self.short_wave and self.shares["continuum"] + self.shares["boundary"] > MOSTLY

    @property
    def place(self) -> str:
        places = {"interface": "at the interface", "boundary": "at the boundary", "core": "in the core"}
        return places.get(max(self.shares, key=self.shares.__getitem__), "in the continuum")

    @property
    def earlier(self) -> float:
        return -self.load_margin

    @property
    def gain(self) -> float:
        """Of the load with the moved interface. NaN, for which no comparison holds, if there is none."""
        return self.moved.shift if self.moved else math.nan

    @property
    def loss(self) -> float:
        return -self.gain

    @property
    def shift(self) -> float:
        """The larger of the two probes' shifts."""
        return max(abs(self.moved.shift), abs(self.stiffened.shift)) if self.moved and self.stiffened else math.nan

    @property
    def overlap(self) -> float:
        """Two failures by one mechanism count as one mode, on whichever of the equivalent planes each began."""
        return 0 if self.moved is None else 1 if self.moved.same_mechanism else self.moved.overlap or 0

    @property
    def mode_is_gone(self) -> bool:
        return self.moved_is_larger and self.overlap < OTHER_MODE


class Rule(NamedTuple):
    case: str  # or "any"
    finding: str  # as the manual has it
    holds: Callable[[Findings], bool]
    verdict: str
    reason: str  # for the user; `f` is the findings


# fmt: off
RULES = (
    Rule("atomistic", "The model is fully atomistic",
         lambda f: True,
         PHYSICAL, "The model is fully atomistic, so no coupling can have made this mode."),
    Rule("any", f"The phonons at the elements' strains fail {NEAR:.0%} earlier; with a defect, the far field's too",
         lambda f: f.phonons_fail_early,
         ARTEFACT, "The load is too high: at the continuum's strains the real lattice fails at least 3% earlier."),

    Rule("perfect", f"The lattice is stable {APART:.1%} beyond the load, and so is the clamped atomistic crystal",
         lambda f: f.lattice_holds,
         ARTEFACT, "The perfect lattice is still stable beyond this load; the mode lies mostly {f.place}."),
    Rule("perfect", f"The mode lies in the elements, and a short wave failed over {DELAYED:.1%} earlier",
         lambda f: f.hidden_wave and f.earlier > DELAYED,
         ARTEFACT, "The lattice fails {f.earlier:.2%} earlier by a short wave, which the elements cannot carry."),
    Rule("perfect", f"The same, over {APART:.1%} earlier",
         lambda f: f.hidden_wave and f.earlier > APART,
         UNDECIDED, "The lattice fails {f.earlier:.2%} earlier by a short wave, which the elements cannot carry."),
    Rule("perfect", f"The lattice's limit is over {SAME:.1%} higher",
         lambda f: f.load_margin > SAME,
         UNDECIDED, "The load is only 0.1 to 0.2% below the lattice's limit, too close to tell the two apart."),
    Rule("perfect", f"`moved` carries over {SAME:.1%} more",
         lambda f: f.gain > SAME,
         UNDECIDED, "The lattice is at its limit, yet with a larger core the crystal carries {f.gain:.2%} more."),
    Rule("perfect", f"The lattice failed over {WELL_PAST:.0%} earlier, and `moved` does not agree to {APART:.1%}",
         lambda f: f.earlier > WELL_PAST and not abs(f.gain) <= APART,
         UNDECIDED, "The infinite lattice fails 1 to 3% earlier; the boundary or the elements may delay it."),
    Rule("perfect", "Otherwise",
         lambda f: True,
         PHYSICAL, "The lattice itself reaches its limit of stability at this load."),

    Rule("defect", "`moved` or `stiffened` could not be solved",
         lambda f: math.isnan(f.shift),
         UNDECIDED, "The problem could not be solved again with another interface, so nothing confirms the load."),
    Rule("defect", f"`moved` has another mode (overlap below {OTHER_MODE}) and carries over {APART:.1%} more, "
                   "with stable phonons",
         lambda f: f.mode_is_gone and f.gain > APART and f.load_margin > SAME,
         ARTEFACT, "With a larger, safer core the mode is gone, and the crystal carries at least {f.gain:.2%} more."),
    Rule("defect", f"`moved` has another mode and carries over {FAR:.0%} less",
         lambda f: f.mode_is_gone and f.loss > FAR,
         ARTEFACT, "With a larger core the crystal fails {f.loss:.1%} earlier, by another mode."),
    Rule("defect", f"The phonons at the elements' strains failed over {SAME:.1%} earlier",
         lambda f: f.earlier > SAME,
         UNDECIDED, "At the continuum's strains the real lattice is already unstable, which the elements may hide."),
    Rule("defect", f"Both shifts are within {SAME:.1%}",
         lambda f: f.shift <= SAME,
         PHYSICAL, "The load moves by a share of only {f.shift:.0e} when the interface is moved or stiffened."),
    Rule("defect", f"Most of the mode is in the core, `moved` has the same mode (overlap above {SAME_MODE}), "
                   f"and both shifts are within {NEAR:.0%}",
         lambda f: f.shares["core"] > MOSTLY and f.overlap > SAME_MODE and f.shift <= NEAR,
         PHYSICAL, "The mode lies in the atomistic core and stays when the interface moves; "
                   "the load holds to {f.shift:.2%}."),
    Rule("defect", "Otherwise",
         lambda f: True,
         UNDECIDED, "The load moves by {f.shift:.2%} with the interface: too much to confirm it, "
                    "too little to reject it."),
)
# fmt: on


def decide(findings: Findings) -> tuple[str, str]:
    """The verdict and its reason."""
    rule = next(rule for rule in RULES if rule.case in ("any", findings.case) and rule.holds(findings))
    return rule.verdict, rule.reason.format(f=findings)
