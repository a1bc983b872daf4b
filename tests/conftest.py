import os

from models import nickel_slit

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings
from models import crack
from peers import POTENTIALS

import acfem

os.environ["LAMMPS_POTENTIALS"] = str(POTENTIALS)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(params=["cholmod", "superlu"])
def backend(request, monkeypatch):
    monkeypatch.setenv("ACFEM_SOLVER", request.param)
    return request.param


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    result, folder = acfem.critical_load(crack("grac", 60, 8)), tmp_path_factory.mktemp("crack")
    acfem.write_result(result, folder)
    return result, folder


@pytest.fixture(scope="session")
def failed_slit():
    return acfem.failure(nickel_slit(), resolution=1e-3, verdict=False)
