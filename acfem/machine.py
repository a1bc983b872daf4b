"""What this process may use of the machine."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

from acfem.errors import InputError

_MEGABYTE = 2**20  # SLURM's unit
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def machine_memory() -> float:
    """Bytes: the least of the machine's memory and the limits of ulimit, cgroups and SLURM."""
    return float(min([psutil.virtual_memory().total, *_ulimits(), *_cgroup_limits(), *_slurm_limits()]))


def _ulimits() -> Iterator[float]:
    """`ulimit -v` and `-d` count what is mapped already, which for the libraries alone is a gigabyte."""
    if sys.platform == "linux":  # macOS does not enforce them, and Windows has none
        import resource

        mapped = psutil.Process().memory_info()
        for kind, used in ((resource.RLIMIT_AS, mapped.vms), (resource.RLIMIT_DATA, mapped.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield max(limit - used, 0)


def _cgroup_limits() -> Iterator[float]:
    """Of this process's group and those above it, where a container or a batch job has its limit; versions 1 and 2."""
    for line in _text(_OWN_CGROUPS).splitlines() or ["0::/"]:
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            root, name = (_CGROUPS / "memory", "memory.limit_in_bytes") if controllers else (_CGROUPS, "memory.max")
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                if (limit := _text(root / folder / name).strip()).isdecimal():
                    yield float(limit)


def _slurm_limits() -> Iterator[float]:
    """A cluster need not enforce them by cgroups. 0 asks for the whole node."""

    def number(name: str) -> int:
        return int(value) if (value := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0

    per_job = number("MEM_PER_CPU") * (number("CPUS_ON_NODE") or number("CPUS_PER_TASK") or 1)
    return (float(megabytes * _MEGABYTE) for megabytes in (number("MEM_PER_NODE"), per_job) if megabytes)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """ACFEM_THREADS, by default one for each core."""
    if not (wanted := os.environ.get("ACFEM_THREADS", "").strip()):
        return cores()
    if not wanted.isdecimal() or not int(wanted):
        raise InputError(
            f"ACFEM_THREADS: '{wanted}' is no number of threads. Give a whole number from 1 up, or unset it."
        )
    return int(wanted)
