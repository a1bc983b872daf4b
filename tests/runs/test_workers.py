import subprocess
import sys

import pytest

import acfem
from acfem.runs.needs import Needs
from acfem.runs.progress import Board
from acfem.runs.workers import run_jobs


class Log(acfem.Monitor):
    lines = ()

    def progress(self, text):
        self.lines += (text,)


class Evaluate:
    """A job that evaluates an expression. It is pickled as text, since a worker cannot import this module."""

    def __init__(self, expression, needs=None):
        self.expression, self.needs = expression, needs

    def __reduce__(self):
        modules = "os=__import__('os'), machine=__import__('acfem.machine').machine"
        return eval, (f"lambda monitor, {modules}: {self.expression}", {})


def run(jobs, workers):
    log, jobs = Log(), dict(enumerate(jobs))
    return dict(run_jobs(jobs, workers, None, Board(log, "jobs", {k: f"job {k}" for k in jobs}))), log.lines


def test_a_process_that_dies_costs_only_its_job():
    found, lines = run([Evaluate("os._exit(1)"), Evaluate("repr(monitor)")], 1)
    assert "died" in found[0]["error"] and "Relay" in found[1]
    assert lines[0] == "0 of 2 jobs done" and "0 of 2 jobs done | job 0: starting" in lines


def test_each_worker_gets_a_gpu_and_its_threads_and_one_that_dies_is_tried_alone(monkeypatch):
    for name in ("ACFEM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("acfem.runs.needs.cores", lambda: 6)
    needs = Needs("model:make", memory=1, gpus=("4", "7"))
    share = "(machine.threads(), os.environ['OMP_NUM_THREADS'], os.environ['CUDA_VISIBLE_DEVICES'])"
    jobs = [Evaluate(f"{share} if machine.threads() == 6 else os._exit(1)", needs), Evaluate(share, needs)]
    assert run(jobs, None)[0] == {0: (6, "6", "4"), 1: (3, "3", "7")}


@pytest.mark.slow
def test_a_script_without_the_main_guard_is_told_so(tmp_path):
    (tmp_path / "script.py").write_text('import acfem\n\nacfem.screen("Cu", "out", properties="lattice", workers=1)\n')
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and '`if __name__ == "__main__":`' in done.stderr.splitlines()[-1]
