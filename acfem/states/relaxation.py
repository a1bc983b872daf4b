"""Relaxes a state to the nearest minimum at its own load."""

from dataclasses import replace

from acfem.errors import SolverError
from acfem.solvers.newton import OnIndefinite
from acfem.states.state import State

_MAX_ROUNDS = 40  # of minimising, completing the bond lists and leaving a saddle; most states take one or two
_SADDLE = "the symmetric equilibrium is a saddle; the answer is for the minimum beside it."


def relax_state(
    state: State, certify: bool = True, tolerance: float = 0.0, on_indefinite: OnIndefinite = None
) -> State:
    """Descend to an equilibrium, and grow the bond lists on the way. With `certify`, leave every saddle too.

    `tolerance` and `on_indefinite` are those of `Backend.minimise`.
    """
    t = state.point.t
    for _ in range(_MAX_ROUNDS):
        backend = state.backend
        u, evaluation = backend.minimise(state.point.u, t, tolerance, on_indefinite)
        relaxed = state.displace(u, state.model.energy_of(u, t, evaluation))
        if (state := relaxed.complete_bonds()) is not relaxed:
            continue
        is_tested = certify and backend.can_test_stability
        if not is_tested or (beside := backend.leave_saddle(u, t)) is None:
            return replace(relaxed, certified=is_tested)
        if on_indefinite:
            on_indefinite()
        state = replace(relaxed.displace(beside), notes=(_SADDLE,))
    raise SolverError("the relaxation did not settle: the atoms keep moving. Check the potential with `acfem check`.")
