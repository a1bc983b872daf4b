"""The entry point of `python -m acfem`."""

from acfem.cli import main

if __name__ == "__main__":
    main()
