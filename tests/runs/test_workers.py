import os

import acfem
from acfem.runs.progress import Board
from acfem.runs.workers import run_jobs


class Log(acfem.Monitor):
    lines = ()

    def progress(self, text):
        self.lines += (text,)


class Exit:
    """A job that ends its process while it is unpickled."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_process_that_dies_costs_only_its_job():
    log = Log()
    found = dict(run_jobs({0: Exit(), 1: repr}, 1, None, Board(log, "jobs", {0: "first", 1: "second"})))
    assert "died" in found[0]["error"] and "Relay" in found[1]
    assert log.lines[0] == "0 of 2 jobs done" and "0 of 2 jobs done | first: starting" in log.lines
