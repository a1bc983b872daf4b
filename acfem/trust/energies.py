"""The sequence of models for an energy at a fixed load."""

from collections.abc import Callable, Sequence

import numpy as np

from acfem.model import Problem
from acfem.paths.solution import Solution
from acfem.quantities import Quantity
from acfem.trust.fit import fit_error_of_energy
from acfem.trust.parts import weigh_for_energy
from acfem.trust.refinement import MIN_MODELS, estimate_last
from acfem.trust.sequences import ModelSequence, core_ratio
from acfem.trust.sizes import convergence_order, first_model


class EnergyModels(ModelSequence):
    """An energy needs no factorisation, so more atoms cost little, and the core always grows."""

    weigh, measure_fit = staticmethod(weigh_for_energy), staticmethod(fit_error_of_energy)

    def first_model(self, problem: Problem, tolerance: float) -> Problem:
        return first_model(problem, tolerance)

    @staticmethod
    def expected_ratio(smaller: Problem, larger: Problem) -> float:
        """Return the factor by which the error should fall from the smaller model to the larger one.

        With quadratic elements in 2D, the corrected energy converges faster by one order.
        """
        gain = larger.lattice.dim == 2 and larger.domain.order == 2
        return float(core_ratio(smaller, larger) ** convergence_order(larger, gain))

    def cannot_improve(self, answer: Quantity, tolerance: float) -> bool:
        """The potential's rounding may also hide any further change."""
        solution, change = self.found[-1], np.abs(np.diff([record.answer for record in self.records[-2:]])).sum()
        rounding = solution.model.energy_rounding * sum(map(abs, solution.energy_weights.values()))
        return bool(change < rounding) or super().cannot_improve(answer, tolerance)


def estimate_energy(of: Callable[[Solution], float], solutions: Sequence[Solution], unit: str) -> Quantity:
    """Return a further value of the last solution, with an error estimate if there are smaller models too."""
    ratio = EnergyModels.expected_ratio(solutions[-2:][0].problem, solutions[-1].problem)
    return estimate_last([of(solution) for solution in solutions[-MIN_MODELS:]], unit, ratio)
