"""Runs a job of `long_jobs.py` on this source tree or on the release, and measures its peak memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil
from common import ROOT
from long_jobs import Values

RELEASE = "7a17061"  # the commit of acfem 1.2.0
_SAMPLE_INTERVAL = 0.05  # seconds


@cache
def _unpack_release() -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", RELEASE, "acfem"], cwd=ROOT, check=True, stdout=subprocess.PIPE)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return folder


def release_tree() -> Path:
    return Path(_unpack_release().name)


def _peak_memory(process: psutil.Popen) -> int:
    """Wait for the process, and return the most bytes that it has held together with its workers."""
    peak = 0
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children(recursive=True))))
        time.sleep(_SAMPLE_INTERVAL)
    return peak


def _run_once(tree: Path, job: tuple[str, ...]) -> Values:
    environment = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": ""}
    with tempfile.TemporaryFile("w+") as output:
        command = [sys.executable, Path(__file__).with_name("long_jobs.py"), *job]
        peak = _peak_memory(process := psutil.Popen(command, env=environment, stdout=output))
        if process.poll():
            raise SystemExit(f"the job {job[0]} has failed in {tree}")
        output.seek(0)
        values = json.loads(output.readlines()[-1])
    if not Path(values["source"]).is_relative_to(tree):
        raise SystemExit(f"the job {job[0]} has imported {values['source']}, which is not in {tree}")
    return values | {"gigabytes": peak / 1e9}


def _compiled_kernels(tree: Path) -> dict[Path, float]:
    return {file: file.stat().st_mtime for file in (tree / "acfem").rglob("*.nbc")}


def run_job(*job: str, tree: Path = ROOT) -> Values:
    """Return the values of a job. It runs again if numba has compiled a kernel, which would add to its time."""
    before, values = _compiled_kernels(tree), _run_once(tree, job)
    return values if _compiled_kernels(tree) == before else _run_once(tree, job)
