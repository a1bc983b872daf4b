"""The interface through which a study reports to its caller while it runs."""


class Monitor:
    """Receives the progress of a running study.

    This class ignores everything. Derive a class from it, override the methods that you need, and pass an instance
    as the `monitor` of a study.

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

    def best_so_far(self, values: dict[str, float | None]) -> None:
        """Receive the answer of the last model, with its error estimate, its core and its radius."""


SILENT = Monitor()
