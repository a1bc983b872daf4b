"""Foresees the memory of a force call, since a neural network can take many megabytes for each atom."""

from collections.abc import Callable
from typing import NamedTuple

from acfem.errors import SolverError
from acfem.machine import machine_memory, measure_memory
from acfem.potentials.calculator import Computed

_LEAST_GROWTH = 1.2  # a call is measured if it has this many times the atoms of the last one that was measured


class _Sample(NamedTuple):
    """One measured call."""

    atoms: int = 0
    peak: float = 0.0  # the bytes of the whole process
    per_atom: float = 0.0


class CallMemory:
    """The memory that the largest calls so far have needed."""

    def __init__(self) -> None:
        self._samples = (_Sample(), _Sample())  # there are two, since one call may also load or compile the model

    def guard(self, name: str, atoms: int, call: Callable[[], Computed]) -> Computed:
        """Make a call, or raise a `SolverError` if the operating system would kill the process for it."""
        earlier, last = self._samples
        if atoms > last.atoms and (need := atoms * max(min(earlier.per_atom, last.per_atom), 0)) > machine_memory():
            raise SolverError(
                f"potential: {name} would need about {need / 1e9:.1f} GB for {atoms:,} atoms, and this process may "
                f"use {machine_memory() / 1e9:.1f} GB. Use a GPU, a larger machine or a lighter model."
            )
        if atoms < _LEAST_GROWTH * last.atoms:
            return call()
        computed, before, peak = measure_memory(call)
        # The first estimate is too high if each call has a fixed cost, and the second if the study itself has grown.
        per_atom = min((peak - before) / atoms, (peak - last.peak) / (atoms - last.atoms))
        self._samples = (last, _Sample(atoms, peak, per_atom))
        return computed
