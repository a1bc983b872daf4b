"""Limits on a study's time and memory."""

import math
from dataclasses import dataclass

from acfem.clock import now
from acfem.machine import machine_memory

_LEAST_SECONDS = 5.0  # before a study is stopped, so that even the smallest budget gives a small problem an answer
_MEMORY_SHARE = 0.5  # of the machine's, by default


@dataclass(frozen=True)
class Budget:
    """The seconds cover the whole study, its verdict included. When they are spent, it gives its best answer so far."""

    seconds: float = 600.0
    gigabytes: float | None = None  # default: half the machine's memory


@dataclass(frozen=True)
class Allowance:
    """A budget that has begun to run."""

    budget: Budget
    started: float

    @classmethod
    def of(cls, budget: Budget | None, tolerance: float | None) -> "Allowance":
        """A given domain has no limit by default."""
        return cls(budget or (Budget(math.inf) if tolerance is None else Budget()), now())

    @property
    def end(self) -> float:
        return self.started + max(self.budget.seconds, _LEAST_SECONDS)

    def covers(self, seconds: float, memory: float) -> bool:
        allowed = self.budget.gigabytes * 1e9 if self.budget.gigabytes else _MEMORY_SHARE * machine_memory()
        return memory <= allowed and now() - self.started + seconds <= self.budget.seconds
