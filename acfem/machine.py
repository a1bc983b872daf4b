"""The memory, cores, threads and GPUs that this process may use."""

import ctypes
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TypeVar

import psutil

from acfem.errors import InputError

_MEGABYTE = 2**20  # bytes; SLURM gives memory in this unit
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_SAMPLE_INTERVAL = 0.005  # seconds; a force call that needs much memory takes far longer
_SHARE: ContextVar[int | None] = ContextVar("share", default=None)  # in a worker, the number of its threads
_Value = TypeVar("_Value")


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
    """Return the memory limits of the control groups in bytes."""
    return (float(words[0]) for words in _read_cgroups("memory", "memory.max", ["memory.limit_in_bytes"]))


def _read_cgroups(controller: str, new_file: str, old_files: list[str]) -> Iterator[list[str]]:
    """Yield the words of each limit of this process's control group and its parents, for cgroups versions 2 and 1.

    A container or a batch job often has its limit in a parent group.
    """
    for line in _read_text_or_empty(_OWN_CGROUPS).splitlines() or ["0::/"]:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root, names = (_CGROUPS / controller, old_files) if controllers else (_CGROUPS, [new_file])
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                words = [word for name in names for word in _read_text_or_empty(root / folder / name).split()]
                if words and all(word.isdecimal() for word in words):
                    yield words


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


def measure_memory(action: Callable[[], _Value]) -> tuple[_Value, int, int]:
    """Return the result of an action, and the bytes that this process has used before it and at its peak."""

    def sample() -> None:
        while not has_ended.wait(_SAMPLE_INTERVAL):
            sizes.append(process.memory_info().rss)

    process, has_ended = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]
    threading.Thread(target=sample, daemon=True).start()
    try:
        return action(), sizes[0], max(*sizes, process.memory_info().rss)
    finally:
        has_ended.set()


def cores() -> int:
    """Return the number of cores on which this process may run, or fewer if a container limits its processor time."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *_cgroup_cores()])


@cache
def _cgroup_cores() -> list[int]:
    """Return the limits on processor time, in cores. They are read once, since every force call asks for them."""
    quotas = _read_cgroups("cpu", "cpu.max", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return [math.ceil(int(words[0]) / int(words[1])) for words in quotas if len(words) == 2]


def threads() -> int:
    """Return the number of threads to use: ACFEM_THREADS, a worker's share, OMP_NUM_THREADS, or one for each core."""
    return read_threads("ACFEM_THREADS") or _SHARE.get() or read_threads("OMP_NUM_THREADS") or cores()


def read_threads(variable: str) -> int | None:
    """Return the number of threads that an environment variable asks for, or None if it gives none."""
    wanted = os.environ.get(variable, "").strip()
    if variable != "ACFEM_THREADS":  # OpenMP takes a list for nested regions, and ignores a wrong value
        return (int(first) or None) if (first := wanted.partition(",")[0].strip()).isdecimal() else None
    if wanted and not (wanted.isdecimal() and int(wanted)):
        raise InputError(
            f"ACFEM_THREADS: '{wanted}' is not a number of threads. Give a whole number from 1 up, or unset it."
        )
    return int(wanted) if wanted else None


@contextmanager
def sharing_cores(count: int) -> Iterator[None]:
    """Use only this many threads in the `with` block, because other workers have the other cores."""
    token = _SHARE.set(count)
    try:
        yield
    finally:
        _SHARE.reset(token)


def export_threads(count: int) -> None:
    """Tell the libraries that are loaded later how many threads to start, unless the user has told them."""
    for name in ("OMP_NUM_THREADS", "TF_NUM_INTRAOP_THREADS"):
        os.environ.setdefault(name, str(count))


def find_gpus() -> tuple[str, ...]:
    """Return the GPUs that copies of this process could use, or nothing if this process uses none.

    Each is a value for CUDA_VISIBLE_DEVICES. The answer is one empty name if the choice must be left to the process.
    """
    is_used = _ask_cuda_driver() or _ask_torch()
    if not any(is_used):
        return ()
    if not is_used[0] or len(is_used) == 1:  # a model that names another GPU would not find it under a new number
        return ("",)
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").replace(",", " ").split()
    return tuple(visible[: len(is_used)] or map(str, range(len(is_used))))


def _ask_cuda_driver() -> list[bool]:
    """Return for each NVIDIA GPU whether this process uses it, through whatever library."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return []
    count, flags, active = ctypes.c_int(), ctypes.c_uint(), ctypes.c_int()
    if driver.cuDeviceGetCount(ctypes.pointer(count)):  # this fails if no library has started the driver
        return []
    return [
        not driver.cuDevicePrimaryCtxGetState(k, ctypes.pointer(flags), ctypes.pointer(active)) and bool(active.value)
        for k in range(count.value)
    ]


def _ask_torch() -> list[bool]:
    """Return for each GPU of AMD or Apple whether PyTorch holds memory on it."""
    if (torch := sys.modules.get("torch")) is None:
        return []
    if torch.cuda.is_initialized():
        return [torch.cuda.memory_allocated(k) > 0 for k in range(torch.cuda.device_count())]
    return [torch.mps.current_allocated_memory() > 0] if torch.backends.mps.is_available() else []
