"""How a study talks to its caller while it runs."""

from collections.abc import Callable

from acfem.arrays import Array

Arrays = dict[str, Array]


class Monitor:
    """Does nothing. A subclass can show progress, and keep checkpoints."""

    def progress(self, text: str) -> None:
        """What the study is doing now."""

    def store(self, key: str, state: Callable[[], Arrays]) -> None:
        """An offer of a checkpoint. `state` is called only if the offer is taken."""

    def recall(self, key: str) -> Arrays | None:
        """What was last stored under `key`."""
        return None


SILENT = Monitor()
