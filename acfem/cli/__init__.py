"""The command line, which only parses arguments and displays results. Slow imports wait until a command runs."""

import gc
import os
import sys

from acfem.errors import AcfemError


def main() -> None:
    """Run the command line. An error of acfem is printed as a message, and sets the exit code."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # studies use one thread, so do not start more
        os.environ.setdefault(name, "1")
    # The libraries create a million long-lived objects, which the garbage collector would otherwise scan repeatedly.
    gc.set_threshold(200_000)
    from acfem.cli.commands import app

    try:
        app()
    except AcfemError as error:
        if error.result is not None:
            from acfem.cli.display import summarise

            summarise(error.result)
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    finally:
        gc.freeze()  # this saves one more scan of all objects when Python exits
