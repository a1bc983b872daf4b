"""What the atoms of a damaged state show: dislocations, twins, new surfaces, and zones of another structure."""

from acfem.mechanisms.classify import Mechanism, classify_damage, classify_onset

__all__ = ["Mechanism", "classify_damage", "classify_onset"]
