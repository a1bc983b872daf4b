"""The memory, cores and threads that this process may use."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

from acfem.errors import InputError

_MEGABYTE = 2**20  # bytes; SLURM gives memory in this unit
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def machine_memory() -> float:
    """Return the usable memory in bytes: the machine's memory, or a lower limit from ulimit, cgroups or SLURM."""
    return float(min([psutil.virtual_memory().total, *_ulimits(), *_cgroup_limits(), *_slurm_limits()]))


def _ulimits() -> Iterator[float]:
    """Yield the bytes that remain under `ulimit -v` and `ulimit -d`.

    These limits include the memory that is already mapped, which is about a gigabyte for the libraries alone.
    """
    if sys.platform == "linux":  # macOS does not enforce these limits, and Windows has none
        import resource

        mapped = psutil.Process().memory_info()
        for kind, used in ((resource.RLIMIT_AS, mapped.vms), (resource.RLIMIT_DATA, mapped.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield max(limit - used, 0)


def _cgroup_limits() -> Iterator[float]:
    """Yield the memory limits of this process's control group and of its parents, for cgroups versions 1 and 2.

    A container or a batch job often has its limit in a parent group.
    """
    for line in _read_text_or_empty(_OWN_CGROUPS).splitlines() or ["0::/"]:
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            root, name = (_CGROUPS / "memory", "memory.limit_in_bytes") if controllers else (_CGROUPS, "memory.max")
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                if (limit := _read_text_or_empty(root / folder / name).strip()).isdecimal():
                    yield float(limit)


def _slurm_limits() -> Iterator[float]:
    """Return the memory limits of the SLURM job in bytes, since not every cluster enforces them through cgroups.

    A value of 0 requests the whole node, so it sets no limit.
    """

    def number(name: str) -> int:
        return int(value) if (value := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0

    per_job = number("MEM_PER_CPU") * (number("CPUS_ON_NODE") or number("CPUS_PER_TASK") or 1)
    return (float(megabytes * _MEGABYTE) for megabytes in (number("MEM_PER_NODE"), per_job) if megabytes)


def _read_text_or_empty(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def cores() -> int:
    """Return the number of cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """Return the number of threads to use: ACFEM_THREADS, or by default one for each core."""
    if not (wanted := os.environ.get("ACFEM_THREADS", "").strip()):
        return cores()
    if not wanted.isdecimal() or not int(wanted):
        raise InputError(
            f"ACFEM_THREADS: '{wanted}' is not a number of threads. Give a whole number from 1 up, or unset it."
        )
    return int(wanted)
