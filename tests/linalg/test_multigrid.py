import numpy as np

import acfem
from acfem.linalg import conjugate_gradients
from acfem.linalg.multigrid import multigrid


def test_a_cycle_is_symmetric_and_preconditions_a_quadratic_mesh_in_few_steps():
    domain = acfem.Domain(radius=21, core=2.3, order=2)
    model = acfem.Problem(acfem.fcc("relaxed"), acfem.LennardJones(), domain).model()
    cycle, (a, b) = multigrid(model.norm.laplacian), np.random.default_rng(0).normal(size=(2, model.size // 3, 3))
    assert np.isclose(np.vdot(a, cycle(b)), np.vdot(b, cycle(a)), rtol=1e-9)
    found = conjugate_gradients(model.norm, b.ravel(), lambda x: cycle(x.reshape(-1, 3)).ravel(), 1e-6, 15)
    assert found.converged and np.allclose(model.norm @ found.x, b.ravel(), atol=1e-3)
