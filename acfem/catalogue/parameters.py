"""The types of those arguments of a study that a scenario reads in a special way."""

from typing import Annotated

Name = Annotated[str, "name"]  # In a scenario, its letter case does not matter.
Large = Annotated[float, "large"]  # It may exceed the usual limit on the numbers of a scenario.
