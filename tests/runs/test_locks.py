"""Folders on file systems whose locks are missing, or hold only within one machine."""

import errno
import os
import subprocess
import sys

import numpy as np
import pytest
from models import NUMBERS_ONLY, example, saved_scenario

import acfem
from acfem.formats.files import lock_folder

FLAT = example("flat-interface") + NUMBERS_ONLY


class Log(acfem.Monitor, list):
    announce = list.append


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, None])
def no_locks(request, monkeypatch):
    """Make flock fail, or succeed for everyone, as it does on two machines that do not see each other's locks."""

    def flock(*arguments):
        if request.param:
            raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr("acfem.formats.lock._LEASE_SECONDS", 3.0)


@pytest.mark.filterwarnings("error")
def test_a_run_works_without_locks_and_keeps_a_second_one_out(no_locks, tmp_path):
    scenario, out = saved_scenario(FLAT, tmp_path), tmp_path / "out"
    with lock_folder(out), pytest.raises(acfem.InputError, match="another run is using this folder"):
        acfem.run(scenario, out)
    assert acfem.run(scenario, out).gamma == acfem.read_result(out).gamma and not list(out.glob(".*"))


@pytest.mark.parametrize("is_elsewhere", [False, True])
def test_a_killed_run_does_not_keep_its_folder(is_elsewhere, tmp_path, monkeypatch):
    code = f"""
import os, pathlib, socket, acfem.formats.lock as lock
socket.gethostname = (lambda: "another-machine") if {is_elsewhere} else socket.gethostname
lock._LEASE_SECONDS = 1.0
with lock.holding_lock(pathlib.Path(), print):
    os._exit(9)"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 9 and any(tmp_path.iterdir())
    monkeypatch.setattr("acfem.formats.lock._LEASE_SECONDS", 1.0)
    with lock_folder(tmp_path, log := Log()):
        assert len(log) == is_elsewhere  # only the lease of another machine needs a wait
    assert not any(tmp_path.iterdir())


def test_an_empty_lease_does_not_keep_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("acfem.formats.lock._LEASE_SECONDS", 0.3)
    (tmp_path / ".acfem.lease").touch()
    with lock_folder(tmp_path):
        assert str(os.getpid()) in (tmp_path / ".acfem.lease").read_text()


def test_a_run_that_has_lost_its_folder_writes_nothing_and_keeps_its_answer(tmp_path):
    from filelock import SoftFileLease

    class Pause(acfem.Monitor):
        def progress(self, text):
            if text == "writing the results":
                (out / ".acfem.lease").unlink()
                successor.acquire(timeout=0)

    out = tmp_path / "out"
    successor = SoftFileLease(out / ".acfem.lease")
    with pytest.raises(acfem.InputError, match="another run has taken this folder") as caught:
        acfem.run(saved_scenario(FLAT, tmp_path), out, monitor=Pause())
    assert np.isfinite(caught.value.result.gamma) and [file.name for file in out.iterdir()] == [".acfem.lease"]
    successor.release()
