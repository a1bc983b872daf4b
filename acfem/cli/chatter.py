"""Keeps the prints and warnings of a calculator out of the progress display."""

import ctypes
import os
import sys
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

_MOST_READ = 200  # lines at the end of the log, among which the different ones are sought
_MOST_SHOWN = 5  # lines; they hold a warning that is repeated at every call, and leave the answer on the screen


@contextmanager
def diverting_output() -> Iterator[TextIO]:
    """Send all output of this process and its workers to a file, and yield a stream to the real standard error.

    This includes the output of compiled code. The file is named at once, since a crash would leave its reason there.
    """
    descriptor, name = tempfile.mkstemp(".log", "acfem-calculator-")
    os.close(descriptor)
    print(f"What the calculator prints goes to {name}", file=sys.stderr)
    _flush()
    originals = {number: os.dup(number) for number in (1, 2)}
    try:
        with open(name, "ab") as log:
            for number in originals:
                os.dup2(log.fileno(), number)
        with open(originals[2], "w", encoding=sys.stderr.encoding, errors="replace", closefd=False) as terminal:
            yield terminal
    finally:
        _flush()
        for number, original in originals.items():
            os.dup2(original, number)
            os.close(original)
        with suppress(OSError):  # the file may have been cleared away during a long run
            _show_last_lines(Path(name))


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):  # a full disk need not end the run
            stream.flush()
    if sys.platform != "win32":
        ctypes.CDLL(None).fflush(None)


def _show_last_lines(log: Path) -> None:
    """Print the last different lines of the log, or delete it if it is empty."""
    with log.open(errors="replace") as file:
        lines = dict.fromkeys(deque(filter(None, map(str.strip, file)), _MOST_READ))
    if lines:
        shown = [f"  {line:.300}" for line in list(lines)[-_MOST_SHOWN:]]
        print(f"The calculator's last messages, from {log}:", *shown, sep="\n", file=sys.stderr)
    else:
        log.unlink()
