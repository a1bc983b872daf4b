import copy
import functools
import os
import sys
from pathlib import Path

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


@pytest.fixture(scope="session", autouse=True)
def tables_parsed_once():
    """Let `read_eam` parse each table of the LAMMPS wheel only once. Every call still gets a potential of its own."""
    module = sys.modules[acfem.read_eam.__module__]
    read, read_once = module.read_tables, functools.cache(module.read_tables)

    def read_tables(name):
        path = Path(name) if os.path.exists(name) else module.find_file(name, Path())
        return copy.deepcopy(read_once(path)) if path.parent == POTENTIALS else read(name)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "read_tables", read_tables)
        yield


@pytest.fixture(params=["cholmod", "superlu"])
def backend(request, monkeypatch):
    monkeypatch.setenv("ACFEM_SOLVER", request.param)
    return request.param


@pytest.fixture
def no_reconstruction(monkeypatch):
    """Leave out the search for a reconstructed surface, which takes half the time of a stacking fault."""
    monkeypatch.setattr("acfem.loading.slab.Slab.reconstruct", lambda slab: (slab.surface_energy(), 0.0))


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    result, folder = acfem.critical_load(crack("grac", 60, 8)), tmp_path_factory.mktemp("crack")
    acfem.write_result(result, folder)
    return result, folder


@pytest.fixture(scope="session")
def failed_slit():
    return acfem.failure(nickel_slit(), resolution=1e-3, verdict=False)
