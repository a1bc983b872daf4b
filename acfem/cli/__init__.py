"""The command line, which only parses arguments and displays results. Slow imports wait until a command runs."""

import gc
import os
import sys

from acfem.errors import AcfemError
from acfem.machine import export_threads, read_threads


def main() -> None:
    """Run the command line. An error of acfem is printed as a message, and sets the exit code."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # OpenBLAS starts further threads when a calculator asks
    # The libraries create a million long-lived objects, which the garbage collector would otherwise scan repeatedly.
    gc.set_threshold(200_000)
    from acfem.cli.commands import app

    try:
        if wanted := read_threads("ACFEM_THREADS"):
            export_threads(wanted)
        app()
    except AcfemError as error:
        if error.result is not None:
            from acfem.cli.display import summarise

            summarise(error.result)
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    finally:
        gc.freeze()  # this saves one more scan of all objects when Python exits
