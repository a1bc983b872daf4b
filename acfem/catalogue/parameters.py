"""The parts of docstrings that several studies share, and the types of their scenario keys."""

from typing import Annotated

Name = Annotated[str, "name"]  # In a scenario, its letter case does not matter.
Large = Annotated[float, "large"]  # It may exceed the usual limit on the numbers of a scenario.

# The docstring of a study names each of these with a dollar sign.
DESCRIPTIONS = {
    "load": """\
The meaning and the unit of the load parameter t follow from `problem.load`:

- Strain (`direction`): the deformation gradient is F = base + t * direction, and t has no unit. If `direction` has
  a single entry 1 and `base` is the default, t is that component of the engineering strain.
- Stress (`stress`): the Cauchy stress far from the defects is t * stress. If the non-zero entries of `stress` are
  1, t is that stress in GPa.
- Crack tip: the stress intensity factors are t * intensity. By default, t is K_I in MPa m^0.5.
- Dislocation, with no `base`, `direction` or `stress`: t is the resolved shear stress on the glide plane, in GPa.

These units, and those below, hold for a real material in three dimensions. `Load` gives the other cases. Model
potentials have no units.""",
    "tolerance": """\
tolerance : float, optional
    The relative error that the answer may have against the infinite crystal. acfem then chooses the domain and refines
    the model. By default, the study solves the problem once, on `problem.domain`.""",
    "budget": """\
budget : Budget, optional
    The limits on time and memory. With a tolerance, the default is 600 seconds and half the machine's memory. Without
    one, there is no limit by default.""",
    "monitor": """\
monitor : Monitor, optional
    The object that receives progress reports. By default, the study is silent.""",
}
