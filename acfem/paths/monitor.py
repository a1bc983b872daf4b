"""How a study talks to its caller while it runs."""

from collections.abc import Callable

from acfem.arrays import Array

Arrays = dict[str, Array]


class Monitor:
    """Does nothing. A subclass can show progress, and keep checkpoints."""

    def progress(self, text: str) -> None:
        """What the study is doing now."""

    def solving(self, ahead: float) -> None:
        """One model's solve begins, and work as for `ahead` more is expected after it."""

    def store(self, key: str, state: Callable[[], Arrays]) -> None:
        """An offer of a checkpoint. `state` is called only if the offer is taken."""

    def keep(self, key: str, state: Callable[[], Arrays]) -> None:
        """A checkpoint that is worth keeping after the study, for one with a tighter tolerance or a larger budget."""

    def best_so_far(self, values: dict[str, float | None]) -> None:
        """The answer of the last model, with its error estimate."""

    def recall(self, key: str) -> Arrays | None:
        """What was last stored or kept under `key`."""
        return None


SILENT = Monitor()
