import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import acfem


@pytest.mark.parametrize(
    ("lattice", "counts"),
    [
        (acfem.chain(), [2, 4, 6]),
        (acfem.triangular(), [6, 12, 18]),
        (acfem.fcc(3.6), [12, 18, 42]),
        (acfem.bcc(2.9), [8, 14, 26]),
    ],
)
def test_shells_have_the_textbook_counts(lattice, counts):
    assert [len(lattice.bonds(lattice.shell_radius(k))) for k in (1, 2, 3)] == counts


@given(st.sampled_from([acfem.fcc, acfem.bcc]), *[st.tuples(*[st.integers(-2, 2)] * 3)] * 2)
def test_an_oriented_column_crystal_is_the_same_crystal(crystal, z, other):
    x = np.cross(other, z)
    assume(x.any())
    axes = np.array([x, np.cross(z, x), z])
    columns, plain = crystal(2.0, axes.tolist(), columns=True), crystal(2.0)
    rotation = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    steps = columns.vectors @ rotation @ np.linalg.inv(plain.vectors)
    assert np.allclose(steps, np.rint(steps)) and abs(np.linalg.det(steps)) == pytest.approx(1)
    assert np.allclose(columns.vectors[2, :2], 0)
    bonds = columns.bonds(3.0)
    assert np.allclose(bonds.vectors[:, :2], bonds.offsets @ columns.cell)


@pytest.mark.parametrize("axes", [[[1, 0, 0], [1, 1, 0], [0, 0, 1]], [[1, 0, 0], [0, 1, 0], [0, 0, -1]], [[1, 0, 0]]])
def test_bad_orientations_are_refused(axes):
    with pytest.raises(acfem.InputError, match=r"lattice\.orientation"):
        acfem.fcc(orientation=axes)
