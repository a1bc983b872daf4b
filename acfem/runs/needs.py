"""What a calculator needs of a machine, and how local workers therefore share its cores, memory and GPUs."""

import math
import os
import socket
import uuid
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from acfem.errors import AcfemError, InputError
from acfem.machine import cores, find_gpus, machine_memory, measure_memory, read_threads
from acfem.potentials import Potential
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.probe import compute_sample

_TYPICAL_ATOMS = 3000  # The largest cluster of a crack or a dislocation has about this many atoms.
_MEMORY_FRACTION = 0.8  # The workers may fill this part of the memory. The rest is for their parent and the system.


@dataclass(frozen=True)
class Needs:
    """The calculator of some jobs, where the user has named it, and what one loaded copy of it takes."""

    calculator: str
    folder: str = field(default_factory=os.getcwd)  # text, since a worker may have another operating system
    host: str = field(default_factory=socket.gethostname)
    run: str = field(default_factory=lambda: uuid.uuid4().hex)  # a later run must load the model again
    memory: float = math.inf  # bytes in a typical study; until this is measured, one copy runs at a time
    gpus: tuple[str, ...] = ()  # as `find_gpus` returns them

    def measure(self, potential: Potential) -> "Needs":
        """Return the needs of the potential, which this process has loaded and called."""
        assert isinstance(potential, OutsidePotential)
        memory = math.inf
        with suppress(AcfemError):  # the studies will report why the calculator fails
            atoms, before, peak = measure_memory(lambda: compute_sample(potential))
            memory = before + (peak - before) * _TYPICAL_ATOMS / atoms
        return replace(self, memory=memory, gpus=find_gpus())


class Share(NamedTuple):
    """The part of the machine that one local worker gets."""

    threads: int
    gpu: str  # the value of CUDA_VISIBLE_DEVICES, or "" to leave it unchanged


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"--workers: {workers} is too few. Use 1 or more.")


def share_machine(workers: int | None, jobs: int, needs: Collection[Needs] = ()) -> list[Share]:
    """Return the share of each local worker. `needs` holds the measurements of the jobs' calculator, if they have one.

    By default there is one worker for each core. A calculator gets fewer if its copies would not fit in the memory, if
    there are fewer GPUs, or if the user has asked for several threads.
    """
    check_workers(workers)
    wanted = read_threads("ACFEM_THREADS") or (read_threads("OMP_NUM_THREADS") if needs else None)
    gpus = max((one.gpus for one in needs), key=len, default=())
    if workers is None and needs:
        fitting = int(_MEMORY_FRACTION * machine_memory() / max(one.memory for one in needs))
        workers = max(1, min(cores() // (wanted or 1), fitting, len(gpus) or fitting))
    count = min(workers or cores(), jobs)
    return [Share(wanted or max(1, cores() // count), gpus[k % len(gpus)] if gpus else "") for k in range(count)]
