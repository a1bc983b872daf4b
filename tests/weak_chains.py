"""Chains of Morse bonds in series, whose folds and bifurcations have closed forms."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, minimize_scalar

import acfem
from acfem import Domain, Load, Problem


def morse_tension(r):
    return 12 * (np.exp(-3 * (r - 1)) - np.exp(-6 * (r - 1)))  # of a bond shared by two sites


def weak_link():
    """Eight Morse bonds in series. The two at the impurity have 3/4 of the strength."""
    defects = [acfem.Impurity([0], strength=0.5)]
    return Problem(acfem.chain(), acfem.Morse(a=3), Domain(radius=4), load=Load(direction=1, stop=0.5), defects=defects)


def one_weak_bond():
    """Return a chain of twenty bonds. One bond has half the usual strength, and its two neighbours have 3/4 of it."""
    return replace(
        weak_link(),
        domain=Domain(radius=10),
        defects=[acfem.Impurity([0], strength=0.5), acfem.Impurity([1], strength=0.5)],
    )


def series_load(weakest):
    tension, peak = 0.5 * morse_tension(weakest), 1 + np.log(2) / 3
    beside, rest = (brentq(lambda r, s=s: s * morse_tension(r) - tension, 1, peak) for s in (0.75, 1))
    return (weakest + 2 * beside + 17 * rest) / 20 - 1


FOLD = minimize_scalar(lambda r: -series_load(r), bounds=(1.2, 1.7), options={"xatol": 1e-10})
