"""Prints the package's dependencies, and those of the extras named, each at its lower bound."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for requirement in [
    *project["dependencies"],
    *(r for name in sys.argv[1:] for r in project["optional-dependencies"][name]),
]:
    print(requirement.replace(">=", "=="))
