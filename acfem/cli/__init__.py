"""The command line: argument parsing and display only. Heavy imports wait until a command runs."""

import gc
import os
import sys

from acfem.errors import AcfemError


def main() -> None:
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # studies use one; do not even start more
        os.environ.setdefault(name, "1")
    gc.set_threshold(200_000)  # the libraries make a million lasting objects, which the default keeps rescanning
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
        gc.freeze()  # nor need they be scanned on the way out
