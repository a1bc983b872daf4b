"""The interface through which a study reports to its caller while it runs."""

from collections.abc import Callable

from acfem.arrays import Array

Arrays = dict[str, Array]


class Monitor:
    """Receives the progress and the checkpoints of a running study.

    This class ignores everything. Derive a class from it, override the methods that you need, and pass an instance
    as the `monitor` of a study. A checkpoint is a dictionary of NumPy arrays. If `recall` returns what `store` or
    `keep` received, an interrupted study goes on from there.

    Examples
    --------
    >>> import acfem
    >>> class Printer(acfem.Monitor):
    ...     def progress(self, text):
    ...         print(text)
    >>> problem = acfem.Problem(acfem.chain(), acfem.Morse(a=3), acfem.Domain(radius=4))
    >>> result = acfem.relax(problem, modes=0, monitor=Printer())
    relaxing 7 unknowns
    """

    def progress(self, text: str) -> None:
        """Receive one line that says what the study is doing now."""

    def announce(self, text: str) -> None:
        """Receive a message that should stay visible, such as the expected cost. By default it counts as progress."""
        self.progress(text)

    def expect(self, seconds: float) -> None:
        """Learn that the study expects to take about this many more seconds."""

    def solving(self, ahead: float) -> None:
        """Learn that the solve of one model begins, and that about `ahead` more such solves will follow."""

    def store(self, key: str, state: Callable[[], Arrays]) -> None:
        """Receive the offer of a checkpoint. Call `state` to get its arrays only if you want to store them."""

    def keep(self, key: str, state: Callable[[], Arrays]) -> None:
        """Receive a checkpoint from which a later study with a tighter tolerance or a larger budget can go on."""

    def best_so_far(self, values: dict[str, float | None]) -> None:
        """Receive the answer of the last model, with its error estimate, its core and its radius."""

    def recall(self, key: str) -> Arrays | None:
        """Return the checkpoint that was last stored or kept under `key`, or None if there is none."""
        return None


SILENT = Monitor()
