"""Limits of the machine."""

import subprocess
import sys

import pytest
from models import ROOT

import acfem
from acfem import machine


def test_ulimit_bounds_the_memory():
    code = """
import resource, acfem
from acfem.machine import machine_memory
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, -1))
assert 1e9 < machine_memory() < 3e9
acfem.Problem(acfem.triangular(), acfem.Morse(a=4), acfem.Domain(radius=500)).model()"""
    assert "this process may use" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr


@pytest.mark.parametrize(
    ("own", "file"),
    [("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"), ("0::/", "memory.max"),
     ("5:cpu:/x\n4:memory:/docker/abc", "memory/docker/abc/memory.limit_in_bytes")],
)  # fmt: skip
def test_a_cgroup_bounds_the_memory(own, file, tmp_path, monkeypatch):
    (tmp_path / "own").write_text(own)
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    (tmp_path / file).write_text("max\n")
    assert machine.machine_memory() > 1e9
    (tmp_path / file).write_text("123456789\n")
    assert machine.machine_memory() == 123456789


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/job", {"cpu.max": "250000 100000", "job/cpu.max": "max 100000"}, 3),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_cgroup_bounds_the_cores(own, files, expected, tmp_path, monkeypatch):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_cgroup_cores", machine._cgroup_cores.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(64), raising=False)
    assert machine.cores() == expected


@pytest.mark.parametrize("variables", [{"MEM_PER_NODE": "600"}, {"MEM_PER_CPU": "150", "CPUS_ON_NODE": "4"}])
def test_slurm_bounds_the_memory(variables, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert machine.machine_memory() == 600 * 2**20


def test_the_number_of_threads(monkeypatch):
    monkeypatch.setenv("ACFEM_THREADS", "3")
    assert machine.threads() == 3
    monkeypatch.setenv("ACFEM_THREADS", "many")
    with pytest.raises(acfem.InputError, match="ACFEM_THREADS"):
        machine.threads()


def test_kernels_run_where_nothing_can_be_written(tmp_path):
    """Files stand where the cache's folders would go, which stops the root user too."""
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    (tmp_path / "kernel.py").write_text(
        "from acfem.arrays import compiled\n@compiled\ndef f(x):\n    return x + 1\nprint(f(1))"
    )
    environment = {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(ROOT)}
    assert (
        subprocess.run([sys.executable, tmp_path / "kernel.py"], env=environment, capture_output=True).stdout == b"2\n"
    )
