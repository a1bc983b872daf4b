"""Keeps two runs out of one folder, also on a file system whose locks are missing or hold only within one machine.

A run takes the lock of the operating system where there is one. It also holds a lease: a file that names its process,
and whose time it renews. Another run takes that file over if the process has ended, or if the renewals have stopped.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

from acfem.errors import InputError

_LOCK_FILE, _LEASE_FILE = ".acfem.lock", ".acfem.lease"
_LEASE_SECONDS = 30.0  # A lease ends after this time without a renewal. A busy file server may pause for some seconds.
_RENEWALS = 30  # in that time; a second run learns from the next renewal that the first one is alive
_LEASES: dict[Path, SoftFileLease] = {}  # those of this process, by their folders


@contextmanager
def holding_lock(folder: Path, announce: Callable[[str], None]) -> Iterator[None]:
    """Keep other runs out of an existing folder. `announce` receives the reason for a wait."""
    with ExitStack() as stack:
        try:
            stack.enter_context(_holding_system_lock(folder / _LOCK_FILE))
            lease = _take_lease(folder / _LEASE_FILE, announce)
        except Timeout:
            raise InputError(
                f"{folder}: another run is using this folder. Wait for it, or choose another --out."
            ) from None
        stack.callback(lease.release)
        _LEASES[key := folder.absolute()] = lease
        stack.callback(_LEASES.pop, key)
        yield


@contextmanager
def _holding_system_lock(file: Path) -> Iterator[None]:
    lock = FileLock(file, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise
    except OSError:  # The file system has no locks, so the lease alone protects the folder.
        pass
    try:
        yield
    finally:
        with suppress(OSError):  # Windows cannot delete a file that is open
            file.unlink()
        lock.release()


def _take_lease(file: Path, announce: Callable[[str], None]) -> SoftFileLease:
    """Return the acquired lease. Raise `Timeout` as soon as its holder has shown that it is alive."""
    interval = _LEASE_SECONDS / _RENEWALS
    lease = SoftFileLease(file, lease_duration=_LEASE_SECONDS, heartbeat_interval=interval, thread_local=False)
    renewed = _read_renewal(file)

    def is_alive() -> bool:
        return _read_renewal(file) not in (renewed, None)

    with suppress(Timeout):  # this is time enough to replace the lease of a dead process on this machine
        lease.acquire(timeout=interval / 4)
        return lease
    announce(f"{file.parent}: checking that an earlier run here has ended. That takes up to {_LEASE_SECONDS:g} s.")
    try:
        lease.acquire(_LEASE_SECONDS + interval, interval / 4, cancel_check=is_alive)
    except Timeout:
        if is_alive():
            raise
        file.unlink(missing_ok=True)  # A crash can leave an empty file, which filelock never takes over.
        lease.acquire(timeout=0)
    return lease


def _read_renewal(file: Path) -> int | None:
    """Return the time of the last renewal of a lease, or None if there is no lease."""
    with suppress(OSError):
        file.open("rb").close()  # NFS then asks its server, instead of its cache
        return file.stat().st_mtime_ns
    return None


def require_lock_kept(place: Path) -> None:
    """Raise an InputError if `place` lies in a folder that another run has taken over from this one."""
    for folder, lease in _LEASES.copy().items():
        if place.absolute().is_relative_to(folder) and (owner := lease.owner) and owner.token != lease.token:
            raise InputError(
                f"{folder}: another run has taken this folder while this one was paused, so this one writes nothing "
                "more there. Use the results of the other run, or choose another --out."
            )
