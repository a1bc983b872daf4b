"""Two groups of terms at once, on two threads. The kernels release the interpreter's lock."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from acfem.arrays import Array
from acfem.assembly.terms import Assembly, Term
from acfem.loading import Loading


def add_terms(terms: Sequence[Term], u: Array, load: Loading, into: Assembly) -> None:
    with np.errstate(all="ignore"):  # a wild trial step may overflow; the solvers test for that
        for term in terms:
            term.add(u, load, into)


def add_side_by_side(first: Sequence[Term], second: Sequence[Term], u: Array, load: Loading, into: Assembly) -> None:
    """The second group adds to arrays of its own, so that no two threads write to one."""
    other = Assembly(
        np.zeros(into.gradient.shape),
        None if into.hessian is None else into.hessian.pattern.zeros(),
        into.velocity,
        None if into.rate is None else np.zeros(into.rate.shape),
    )
    with ThreadPoolExecutor(1) as helper:
        beside = helper.submit(add_terms, second, u, load, other)
        add_terms(first, u, load, into)
        beside.result()
    into.energy, into.roundoff = into.energy + other.energy, into.roundoff + other.roundoff
    into.gradient += other.gradient
    if into.hessian is not None and other.hessian is not None:
        into.hessian.values[:] += other.hessian.values
    if into.rate is not None:
        into.rate += other.rate
