"""Relaxes a state to the nearest minimum at its own load."""

from collections.abc import Callable
from dataclasses import replace

from acfem.errors import SolverError
from acfem.notices import Notice
from acfem.solvers.newton import OnIndefinite
from acfem.solvers.system import Iterate
from acfem.states.state import State

_MAX_ROUNDS = 40  # of minimising, completing the bond lists and leaving a saddle; most states take one or two
# A saddle lies above the minimum beside it by at least this fraction of an atom's volume times the modulus, which is
# about 0.002 meV in a metal.
_MIN_GAIN = 1e-7
SADDLE = Notice("saddle", "the symmetric equilibrium is a saddle; the answer is for the minimum beside it.")
REARRANGED = Notice(
    "rearranged",
    "the neighbours of the defect have a lower state than the nearest minimum; the answer is for that state.",
)


def relax_state(
    state: State,
    certify: bool = True,
    tolerance: float = 0.0,
    on_indefinite: OnIndefinite = None,
    minimise: Callable[[State], Iterate] | None = None,
) -> State:
    """Descend to an equilibrium, and grow the bond lists on the way. With `certify`, leave every saddle too.

    `tolerance` and `on_indefinite` are those of `Backend.minimise`, which `minimise` replaces if it is given.
    """
    t, saddle = state.point.t, None
    for _ in range(_MAX_ROUNDS):
        backend, model = state.backend, state.model
        u, evaluation = minimise(state) if minimise else backend.minimise(state.point.u, t, tolerance, on_indefinite)
        relaxed = state.displace(u, model.energy_of(u, t, evaluation))
        if (state := relaxed.complete_bonds()) is not relaxed:
            continue
        if saddle is not None and not backend.can_certify:  # a kink of the forces can mislead the iterative test
            gain = _MIN_GAIN * model.modulus * model.geometry.lattice.volume + model.energy_rounding
            if saddle.model is model and relaxed.point.energy > saddle.point.energy - gain:
                return replace(saddle, certified=True)
        if not certify or (beside := backend.leave_saddle(u, t)) is None:
            return replace(relaxed, certified=certify)
        if on_indefinite:
            on_indefinite()
        state, saddle = replace(relaxed.displace(beside), notes=(SADDLE,)), relaxed
    raise SolverError("the relaxation did not settle: the atoms keep moving. Check the potential with `acfem check`.")
