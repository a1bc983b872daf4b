"""The state of a model at one load, the history of states along a path, and what can be measured on them."""

from acfem.states.history import Event, History
from acfem.states.relaxation import relax_state
from acfem.states.state import State

__all__ = ["Event", "History", "State", "relax_state"]
