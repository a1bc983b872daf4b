"""The table of rules for the verdict. The first rule that applies decides. docs/verdict.md has the same rows."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from acfem.paths.comparison import NEAR, SAME_MODE
from acfem.trust.probes import Probe

PHYSICAL, ARTEFACT, UNDECIDED = "physical", "coupling-artefact", "undecided"

# These thresholds are relative differences between two loads.
SAME = 1e-3  # The loads agree within the finest tolerance that users commonly ask for.
APART = 2e-3  # The loads differ. The margin above SAME allows for the brackets of both loads.
DELAYED = 5e-3  # A clamped boundary delays the instability of a short wave by less than this.
WELL_PAST = 0.01  # The load is further above the lattice's limit than a boundary alone can explain.
BENT = 0.02  # Courses that differ only in harmless details give loads within this fraction of each other.
FAR = 3 * NEAR  # The load of no mode changes this much with the size of the core.
OTHER_MODE = 0.7  # Two modes with a smaller cosine have less than half their energy in common.
MOSTLY = 0.5  # A mode lies mostly in a region that holds more than this fraction of its strain.


@dataclass(frozen=True)
class Findings:
    """The measurements that the rules examine.

    A load margin is the fraction by which the load could rise before the infinite lattice becomes unstable.
    """

    case: str  # "atomistic", "perfect", or "defect", which includes a dead load
    mode_fractions: Mapping[str, float]  # the fraction of the mode in each region
    phonons_fail_early: bool = False  # whether phonons become unstable at least NEAR below the load
    load_margin: float = math.inf  # at the far-field strain for a perfect crystal, otherwise at the elements' strains
    lattice_is_stable: bool = False  # whether the lattice is stable at the far-field strain, APART above the load
    short_wave: bool = False  # whether the first instability of the lattice is a short wave
    moved: Probe | None = None
    stiffened: Probe | None = None
    moved_is_larger: bool = True  # A model with a smaller core can confirm a load, but cannot reject it.
    is_gradual: bool = False  # whether damage has spread without an instability, so that there is no mode to place

    @property
    def has_hidden_wave(self) -> bool:
        """Whether the lattice fails by a short wave, and the mode lies in the elements, which cannot represent one."""
        return self.short_wave and self.mode_fractions["continuum"] + self.mode_fractions["boundary"] > MOSTLY

    @property
    def place(self) -> str:
        """The region that holds the largest fraction of the mode, as a phrase."""
        places = {"interface": "at the interface", "boundary": "at the boundary", "core": "in the core"}
        return places.get(max(self.mode_fractions, key=self.mode_fractions.__getitem__), "in the continuum")

    @property
    def earlier(self) -> float:
        """The fraction of the load by which the lattice becomes unstable earlier than the model."""
        return -self.load_margin

    @property
    def gain(self) -> float:
        """The relative rise of the load with the moved interface, or NaN without that probe, so comparisons fail."""
        return self.moved.shift if self.moved else math.nan

    @property
    def loss(self) -> float:
        """The relative fall of the load with the moved interface."""
        return -self.gain

    @property
    def course_shift(self) -> float:
        """The relative change of a failure load that comes from another course of events with the moved interface."""
        return abs(self.moved.beyond_chance) if self.moved and not self.moved.same_course else 0.0

    @property
    def is_same_failure(self) -> bool:
        """Whether damage spreads from the core in the same way with the moved interface, and the phonons are stable.

        Then no mode of the interface has a part in it. A stiffer interface would only resist the damage's own field.
        """
        is_alike = self.moved is not None and self.moved.same_mechanism and abs(self.moved.beyond_chance) <= BENT
        return is_alike and (self.is_gradual or self.mode_fractions["core"] > MOSTLY) and not self.earlier > SAME

    @property
    def shift(self) -> float:
        """The larger relative change of the load in the two probes, or NaN if a probe is missing."""
        return max(abs(self.moved.shift), abs(self.stiffened.shift)) if self.moved and self.stiffened else math.nan

    @property
    def overlap(self) -> float:
        """The cosine between the critical modes with the original and the moved interface.

        Two failures by the same mechanism count as the same mode, even if they began on different equivalent planes.
        """
        return 0 if self.moved is None else 1 if self.moved.same_mechanism else self.moved.overlap or 0

    @property
    def mode_is_gone(self) -> bool:
        """Whether a model with a larger core becomes unstable by a different mode, or not at all."""
        return self.moved_is_larger and self.overlap < OTHER_MODE


class Rule(NamedTuple):
    """One row of the table: a condition on the findings, and the verdict that follows from it."""

    case: str  # a case of `Findings`, or "any"
    finding: str  # the condition in the words of the manual
    applies: Callable[[Findings], bool]
    verdict: str
    reason: str  # the text for the user, as a format string in which `f` is the findings


# fmt: off
RULES = (
    Rule("atomistic", "The model is fully atomistic",
         lambda f: True,
         PHYSICAL, "The model is fully atomistic, so no coupling can have made this mode."),
    Rule("any", f"At the elements' strains, phonons become unstable at least {NEAR:.0%} below the load. "
                "With a defect, they also do so at the far-field strain",
         lambda f: f.phonons_fail_early,
         ARTEFACT, "The load is too high: at the continuum's strains the real lattice fails at least 3% earlier."),

    Rule("perfect", f"The lattice is still stable {APART:.1%} above the load, so the clamped atomistic crystal is too",
         lambda f: f.lattice_is_stable,
         ARTEFACT, "The perfect lattice is still stable beyond this load; the mode lies mostly {f.place}."),
    Rule("perfect", f"The mode lies in the elements, and a short wave is unstable over {DELAYED:.1%} below the load",
         lambda f: f.has_hidden_wave and f.earlier > DELAYED,
         ARTEFACT, "The lattice fails {f.earlier:.2%} earlier by a short wave, which the elements cannot represent."),
    Rule("perfect", f"The mode lies in the elements, and a short wave is unstable over {APART:.1%} below the load",
         lambda f: f.has_hidden_wave and f.earlier > APART,
         UNDECIDED, "The lattice fails {f.earlier:.2%} earlier by a short wave, which the elements cannot represent."),
    Rule("perfect", f"The lattice's limit of stability is over {SAME:.1%} above the load",
         lambda f: f.load_margin > SAME,
         UNDECIDED, "The load is only 0.1 to 0.2% below the lattice's limit, too close to tell the two apart."),
    Rule("perfect", f"The load of `moved` is over {SAME:.1%} higher",
         lambda f: f.gain > SAME,
         UNDECIDED, "The lattice is at its limit, yet with a larger core the crystal carries {f.gain:.2%} more."),
    Rule("perfect", f"The lattice's limit is over {WELL_PAST:.0%} below the load, "
                    f"and `moved` does not confirm the load within {APART:.1%}",
         lambda f: f.earlier > WELL_PAST and not abs(f.gain) <= APART,
         UNDECIDED, "The infinite lattice fails 1 to 3% earlier; the boundary or the elements may delay it."),
    Rule("perfect", "Otherwise",
         lambda f: True,
         PHYSICAL, "The lattice itself reaches its limit of stability at this load."),

    Rule("defect", f"In `moved`, the events before a failure take another course, whose load is over {BENT:.0%} "
                   "outside `failure_range`",
         lambda f: f.moved_is_larger and f.course_shift > BENT,
         ARTEFACT, "The interface has shaped the events before the failure: with a larger core they take another "
                   "course, and the load changes by {f.gain:+.1%}."),
    Rule("defect", "The same with a smaller core in `moved`",
         lambda f: f.course_shift > BENT,
         UNDECIDED, "With a smaller core the events before the failure take another course, and the load changes by "
                    "{f.gain:+.1%}, so no second model confirms this course."),
    Rule("defect", "A failure is gradual or has most of its mode in the core, the phonons are stable, and `moved` "
                   f"fails by the same mechanism within {BENT:.0%} of `failure_range`",
         lambda f: f.is_same_failure,
         PHYSICAL, "The damage begins in the atomistic core, and spreads in the same way when the interface moves; "
                   "the load changes by {f.gain:+.2%}."),
    Rule("defect", "`moved` or `stiffened` could not be solved",
         lambda f: math.isnan(f.shift),
         UNDECIDED, "The problem could not be solved again with another interface, so nothing confirms the load."),
    Rule("defect", f"`moved` has a different mode (overlap below {OTHER_MODE}), its load is over {APART:.1%} higher, "
                   "and the phonons are stable",
         lambda f: f.mode_is_gone and f.gain > APART and f.load_margin > SAME,
         ARTEFACT, "With a larger core the mode is gone, and the crystal carries at least {f.gain:.2%} more load."),
    Rule("defect", f"`moved` has a different mode, and its load is over {FAR:.0%} lower",
         lambda f: f.mode_is_gone and f.loss > FAR,
         ARTEFACT, "With a larger core the crystal fails {f.loss:.1%} earlier, by another mode."),
    Rule("defect", f"At the elements' strains, phonons become unstable over {SAME:.1%} below the load",
         lambda f: f.earlier > SAME,
         UNDECIDED, "At the continuum's strains the real lattice is already unstable, which the elements may hide."),
    Rule("defect", f"`moved` and `stiffened` both shift the load by at most {SAME:.1%}",
         lambda f: f.shift <= SAME,
         PHYSICAL, "The load changes by a fraction of only {f.shift:.0e} when the interface is moved or stiffened."),
    Rule("defect", f"Most of the mode is in the core, `moved` has the same mode (overlap above {SAME_MODE}), "
                   f"and both shifts are within {NEAR:.0%}",
         lambda f: f.mode_fractions["core"] > MOSTLY and f.overlap > SAME_MODE and f.shift <= NEAR,
         PHYSICAL, "The mode lies in the atomistic core and stays when the interface moves; "
                   "the load changes by at most {f.shift:.2%}."),
    Rule("defect", "Otherwise",
         lambda f: True,
         UNDECIDED, "The load changes by {f.shift:.2%} when the interface is moved or stiffened. "
                    "This evidence neither confirms the load nor rejects it."),
)
# fmt: on


def decide(findings: Findings) -> tuple[str, str]:
    """Return the verdict and its reason, from the first rule that applies."""
    rule = next(rule for rule in RULES if rule.case in ("any", findings.case) and rule.applies(findings))
    return rule.verdict, rule.reason.format(f=findings)
