"""How workers and calculators share the cores, the memory and the GPUs. The GPUs are mocks."""

import ctypes
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from ase.calculators.emt import EMT
from threadpoolctl import threadpool_info

import acfem
from acfem import machine
from acfem.catalogue.guard import study_conditions
from acfem.results.result import Result
from acfem.runs.needs import Needs, share_machine

GIGABYTE = 1e9


@pytest.fixture(autouse=True)
def large_machine(monkeypatch):
    for name in ("ACFEM_THREADS", "OMP_NUM_THREADS", "CUDA_VISIBLE_DEVICES"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("acfem.runs.needs.cores", lambda: 16)
    monkeypatch.setattr("acfem.runs.needs.machine_memory", lambda: 100 * GIGABYTE)


def model(gigabytes=1, gpus=()):
    return [Needs("model:make", memory=gigabytes * GIGABYTE, gpus=gpus)]


@pytest.mark.parametrize(
    ("workers", "jobs", "needs", "variables", "expected"),
    [
        (None, 99, [], {}, [(1, "")] * 16),
        (None, 99, [], {"OMP_NUM_THREADS": "16"}, [(1, "")] * 16),
        (None, 99, model(), {}, [(1, "")] * 16),
        (None, 1, model(), {}, [(16, "")]),
        (None, 3, model(), {}, [(5, "")] * 3),
        (None, 99, [Needs("unmeasured:make")], {}, [(16, "")]),
        (None, 99, model(1) + model(35), {}, [(8, "")] * 2),
        (None, 99, model(500), {}, [(16, "")]),
        (None, 99, model(), {"OMP_NUM_THREADS": "4,2"}, [(4, "")] * 4),
        (None, 99, model(), {"OMP_NUM_THREADS": "4", "ACFEM_THREADS": "8"}, [(8, "")] * 2),
        (None, 99, model(gpus=("",)), {}, [(16, "")]),
        (None, 99, model(gpus=("2", "5")), {}, [(8, "2"), (8, "5")]),
        (3, 99, model(500, gpus=("2", "5")), {}, [(5, "2"), (5, "5"), (5, "2")]),
    ],
)
def test_the_share_of_each_worker(workers, jobs, needs, variables, expected, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert share_machine(workers, jobs, needs) == expected


def count_threads():
    return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}


@pytest.mark.parametrize(("variable", "expected"), [(None, 3), ("OMP_NUM_THREADS", 2), ("ACFEM_THREADS", 2)])
def test_a_calculator_gets_the_threads_and_the_study_keeps_one(variable, expected, monkeypatch):
    class Counting(EMT):
        def calculate(self, *arguments):
            seen["inside"] = count_threads()
            super().calculate(*arguments)

    @study_conditions()
    def call_once(potential):
        potential.compute(np.zeros(1, int), np.zeros((1, 3)), 3 * np.eye(3))
        seen["between"] = count_threads()
        return Result("bulk", {})

    monkeypatch.setattr(machine, "cores", lambda: 3)
    if variable:
        monkeypatch.setenv(variable, "2")
    seen = {}
    call_once(acfem.from_ase(Counting(), "Cu"))
    assert seen == {"inside": {expected}, "between": {1}}


def test_the_memory_of_a_calculator_is_extrapolated_to_a_cluster():
    class Hungry(EMT):
        def calculate(self, atoms, *arguments):
            held = np.ones(len(atoms) * 10**6, np.uint8)
            time.sleep(0.1)
            super().calculate(atoms, *arguments)
            del held

    before = machine.measure_memory(int)[1]
    needs = Needs("model:make").measure(acfem.from_ase(Hungry(), "Cu"))
    assert needs.memory - before == pytest.approx(3 * GIGABYTE, rel=0.3)


@pytest.mark.parametrize(
    ("active", "visible", "expected"),
    [
        (None, None, ()),
        ([0, 0], None, ()),
        ([1], None, ("",)),
        ([1, 0], None, ("0", "1")),
        ([1, 1], "3,GPU-a", ("3", "GPU-a")),
        ([0, 1], None, ("",)),
    ],
)
def test_the_driver_of_cuda_tells_which_gpus_are_used(active, visible, expected, monkeypatch):
    def count(pointer):
        pointer[0] = len(active or ())
        return 3 if active is None else 0  # the code for a driver that no library has started

    def state(device, flags, pointer):
        pointer[0] = active[device]
        return 0

    driver = SimpleNamespace(cuDeviceGetCount=count, cuDevicePrimaryCtxGetState=state)
    monkeypatch.setattr(ctypes, "CDLL", lambda name: driver)
    monkeypatch.delitem(sys.modules, "torch", raising=False)
    if visible:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert machine.find_gpus() == expected


@pytest.mark.parametrize(("amd", "apple", "expected"), [([], 0, ()), ([9, 0], 0, ("0", "1")), ([], 9, ("",))])
def test_pytorch_tells_of_other_gpus(amd, apple, expected, monkeypatch):
    cuda = SimpleNamespace(is_initialized=lambda: bool(amd), device_count=amd.__len__, memory_allocated=amd.__getitem__)
    mps = SimpleNamespace(is_available=lambda: True, current_allocated_memory=lambda: apple)
    monkeypatch.setattr(machine, "_ask_cuda_driver", list)
    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(cuda=cuda, mps=mps, backends=SimpleNamespace(mps=mps)))
    assert machine.find_gpus() == expected
