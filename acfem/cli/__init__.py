"""The command line: argument parsing and display only. Heavy imports wait until a command runs."""

import os
import sys

from acfem.errors import AcfemError


def main() -> None:
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # studies use one; do not even start more
        os.environ.setdefault(name, "1")
    from acfem.cli.commands import app

    try:
        app()
    except AcfemError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
