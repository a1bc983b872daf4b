"""Sweeps, and what survives Ctrl-C and kill -9. Everything listens on loopback only."""

import csv
import json
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from models import NUMBERS_ONLY, cli, cli_here, command, example, saved_scenario, setfl_text

import acfem

CRACK = (
    example("crack").replace("tolerance = 0.001", "verdict = false\nsteps = 40\n[domain]\nradius = 300\ncore = 16")
    + NUMBERS_ONLY
)


HEXAGON = example("hexagon") + NUMBERS_ONLY


def wait_for(condition, process):
    deadline = time.monotonic() + 240
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


def started(stack, arguments, **options):
    process = stack.enter_context(
        subprocess.Popen(arguments, stdout=subprocess.DEVNULL, **{"stderr": subprocess.DEVNULL} | options)
    )
    stack.callback(process.kill)
    return process


def rows(folder):
    with (folder / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("how", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)])
def test_an_interrupted_run_resumes_to_the_same_answer(how, tmp_path):
    (scenario := tmp_path / "crack.toml").write_text(CRACK)
    out, expected = tmp_path / "out", acfem.run(scenario)
    with ExitStack() as stack:
        process = started(
            stack,
            command("run", scenario, "--out", out),
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        wait_for(lambda: any(out.glob("checkpoints/[!.]*.npz")), process)
        process.send_signal(how)
        assert b"Traceback" not in process.communicate()[1] and process.returncode in (130, -9)
    assert not (out / "result.json").exists()
    (other := tmp_path / "other.toml").write_text(HEXAGON)
    assert "different scenario" in cli_here("run", other, "--out", out).stderr
    run = cli_here("run", scenario, "--out", out)
    resumed = acfem.read_result(out)
    assert "resuming" in run.stderr and 0 < resumed.critical_load == pytest.approx(expected.critical_load, abs=1e-8)
    assert resumed.tables["path"]["t"][0] == 0 and not (out / "checkpoints").exists()


def test_a_grid_keeps_the_good_points_when_one_fails(tmp_path):
    (scenario := tmp_path / "hexagon.toml").write_text(example("hexagon"))
    run = cli_here(
        "sweep", scenario, "--vary", "coupling.kappa=0:0.1:2", "--vary", "domain.core=6,40", "--out", tmp_path / "out"
    )
    found = rows(tmp_path / "out")
    assert run.returncode == 3 and [bool(row["error"]) for row in found] == [False, True, False, True]
    assert [float(row["critical_load"]) for row in found[::2]] == pytest.approx([0.14952525, 0.16091117], abs=1e-7)
    assert "does not fit" in found[1]["error"] and (tmp_path / "out" / "sweep.png").exists()


@pytest.mark.parametrize(
    ("vary", "named"),
    [
        ("coupling.kapa=1", "coupling.kapa"),
        ("defects.3.radius=1", "defects.3"),
        ("coupling.kappa", "--vary"),
        ("coupling.kappa=1:2:x", "FIRST:LAST:COUNT"),
    ],
)
def test_a_wrong_sweep_is_refused_before_it_starts(vary, named, tmp_path):
    (scenario := tmp_path / "hexagon.toml").write_text(HEXAGON)
    run = cli_here("sweep", scenario, "--vary", vary, "--out", tmp_path / "out")
    assert run.returncode == 2 and named in run.stderr and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_killed_sweep_resumes_without_repeating_points(tmp_path):
    (scenario := tmp_path / "hexagon.toml").write_text(HEXAGON)
    out = tmp_path / "out"
    arguments = ("sweep", scenario, "--vary", "coupling.kappa=0:1:6", "--workers", 1, "--out", out)
    with ExitStack() as stack:
        wait_for(lambda: any(out.glob("checkpoints/[!.]*.json")), started(stack, command(*arguments)))
    kept = next(out.glob("checkpoints/[!.]*.json"))
    kept.write_text(kept.read_text().replace('"grac"', '"kept"'))
    assert cli(*arguments).returncode == 0
    found = rows(out)
    assert [row["method"] for row in found].count("kept") == 1
    assert [float(found[k]["critical_load"]) for k in (0, -1)] == pytest.approx([0.14952525, 0.16091804], abs=1e-7)


@pytest.mark.slow
def test_a_dask_cluster_survives_the_loss_of_a_worker(tmp_path):
    from distributed import Client

    (tmp_path / "table.eam.alloy").write_text(setfl_text())
    (scenario := tmp_path / "sheet.toml").write_text(
        '[lattice]\nkind = "triangular"\n[potential]\nkind = "eam"\nfile = "table.eam.alloy"\nelement = "Cu"\n'
        '[[defects]]\nkind = "void"\nradius = 0\n[domain]\nradius = 40\n[study]\nkind = "relax"\n' + NUMBERS_ONLY
    )
    (elsewhere := tmp_path / "workers").mkdir()
    address, out = tmp_path / "scheduler.json", tmp_path / "out"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", address]
    with ExitStack() as stack:
        scheduler = started(stack, [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", "0", *local])
        wait_for(address.exists, scheduler)
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny", *local]
        workers = [started(stack, worker, cwd=elsewhere) for _ in range(2)]
        client = stack.enter_context(Client(scheduler_file=str(address)))
        client.wait_for_workers(2, timeout=120)
        sweep = started(
            stack,
            command(
                "sweep",
                scenario,
                "--vary",
                "domain.radius=30:41:12",
                "--scheduler",
                client.scheduler.address,
                "--out",
                out,
            ),
        )
        wait_for(lambda: all(client.processing().values()), sweep)
        table = (tmp_path / "table.eam.alloy").rename(tmp_path / "moved")  # the workers must not need the file
        workers[0].kill()
        assert sweep.wait(240) == 0
    table.rename(tmp_path / "table.eam.alloy")
    found = rows(out)
    assert len(found) == 12 and float(found[10]["relaxation_energy"]) == pytest.approx(
        acfem.run(scenario).relaxation_energy, rel=1e-9
    )


def test_a_cluster_without_workers_or_with_another_version_is_not_waited_for(tmp_path, monkeypatch):
    from distributed import LocalCluster

    class Log(acfem.Monitor):
        last = ""

        def progress(self, text):
            self.last = text

    scenario, log = saved_scenario(HEXAGON, tmp_path), Log()
    with LocalCluster(
        n_workers=0, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None
    ) as cluster:
        arguments = {"vary": {"coupling.kappa": [0]}, "out": tmp_path / "out", "scheduler": cluster.scheduler_address}
        with monkeypatch.context() as patch, pytest.raises(acfem.InputError, match=r"no worker.*dask worker"):
            patch.setattr("acfem.runs.cluster._MOST_WAIT", 1.5)
            acfem.sweep(scenario, **arguments, monitor=log)
        assert log.last.startswith("waiting for a worker")
        cluster.scale(1)
        monkeypatch.setattr(acfem, "__version__", "1.0.0")  # which the worker, in this process, reports
        with pytest.raises(acfem.InputError, match=r"a worker has acfem 1\.0\.0"):
            acfem.sweep(scenario, **arguments)


def lose_the_scheduler(address, lose, tmp_path):
    """Run a sweep, call `lose` after its first point, and check the message and what the next run has left to do."""

    class Loss(acfem.Monitor):
        def progress(self, text):
            if re.match(r"[1-9]\d* of", text):
                lose()

    class Resumed(acfem.Monitor):
        def progress(self, text):
            if "points done" in text:
                raise KeyboardInterrupt(text)

    arguments = saved_scenario(example("flat-interface"), tmp_path), {"coupling.kappa": [0] * 50}, tmp_path / "out"
    with pytest.raises(acfem.InputError, match=f"connection to '{address}' was lost.*resumes"):
        acfem.sweep(*arguments, scheduler=address, monitor=Loss())
    with pytest.raises(KeyboardInterrupt, match=r"^[1-9]\d* of 50 points done"):
        acfem.sweep(*arguments, monitor=Resumed())


def test_a_scheduler_that_closes_gives_a_message_and_keeps_the_finished_points(tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        lose_the_scheduler(cluster.scheduler_address, cluster.close, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
def test_a_scheduler_that_is_killed_or_frozen_gives_the_same_message(how, tmp_path, monkeypatch):
    monkeypatch.setattr("acfem.runs.cluster._MOST_SILENCE", 10.0)
    file = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    with ExitStack() as stack:
        scheduler = started(stack, [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", "0", *local])
        started(stack, [sys.executable, "-m", "distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny", *local])
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
        lose_the_scheduler(json.loads(file.read_text())["address"], lambda: scheduler.send_signal(how), tmp_path)


@pytest.mark.slow
def test_a_sweep_over_names_has_full_results_units_and_no_line(tmp_path):
    scenario, out = saved_scenario(example("copper-bulk"), tmp_path), tmp_path / "out"
    result = acfem.sweep(scenario, {"potential.element": ["Cu", "Ni"]}, out, workers=1, full=True)
    assert [acfem.read_result(out / row["folder"]).c11 for row in rows(out)] == result.tables["sweep"]["c11"].tolist()
    assert 'href="points/2/report.html"' in (out / "report.html").read_text()
    [axes] = acfem.plot(result).axes
    assert axes.get_ylabel() == "lattice constant (\u00c5)" and axes.lines[0].get_linestyle() == "None"
