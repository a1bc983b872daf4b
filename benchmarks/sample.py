"""The independent sample: random problems in a folder of EAM tables, solved by acfem and by LAMMPS.

Each answer is kept in a file as it comes, so a run resumes. An answer of LAMMPS serves every sample that has its
problem. One of acfem serves only while the source of acfem is unchanged. Delete a line to compute it again.
"""

import argparse
import hashlib
import json
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from common import count, in_workers, print_header, print_row
from sample_hosts import find_hosts
from sample_problems import KINDS, Answer, Case
from stated import Measured, at_least, measures, run_checks

import acfem

SEED = 4  # of the sample that the manual reports
EACH = 20  # problems of each kind
SIDES = ("lammps", "acfem")
PATIENCE = 1200  # seconds, after which one side gives a problem up
Record = dict[str, Any]


def draw(folder: Path, seed: int) -> dict[str, list[Case]]:
    """Return different problems of each kind. A folder with few tables may have fewer than are wanted."""
    hosts, sample = list(find_hosts(folder)), {}
    if not hosts:
        raise SystemExit(f"{folder} has no table .eam.alloy or .eam.fs with a stable fcc, bcc or hcp crystal.")
    for k, (kind, list_cases) in enumerate(KINDS.items()):
        cases = [case for host in hosts for case in list_cases(host)]
        sample[kind] = [cases[i] for i in sorted(np.random.default_rng([seed, k]).permutation(len(cases))[:EACH])]
    return sample


@cache
def _digest(*files: Path) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def _key(side: str, case: Case) -> str:
    source = sorted(Path(acfem.__file__).parent.rglob("*.py")) if side == "acfem" else []
    return f"{side}: {case.host}: {case}: {_digest(Path(case.host.file), *source)}"


def _read_records(file: Path) -> dict[str, Record]:
    return {record["key"]: record for record in map(json.loads, file.read_text().splitlines())}


class _OutOfPatience(BaseException):
    """It is no `Exception`, so that no study takes it for a failure from which it can recover."""


def _give_up(*_: object) -> None:
    raise _OutOfPatience(f"no answer within {PATIENCE} s")


def _solve(file: Path, job: tuple[str, str, Case]) -> Record:
    """Solve one side of a problem, and append the answer or the error to the file."""
    (key, side, case), began = job, time.process_time()
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(PATIENCE)
    try:
        record: Record = {"answer": case.solve_acfem() if side == "acfem" else case.solve_lammps()}
    except (Exception, _OutOfPatience) as error:  # LAMMPS raises no class of its own, and a crash is no answer either
        record = {"error": " ".join(f"{type(error).__name__}: {error}".split())}
    signal.alarm(0)
    record = {"key": key, **record, "seconds": round(time.process_time() - began, 1)}
    with file.open("a") as lines:
        lines.write(json.dumps(record) + "\n")
    return record


def _describe(record: Record) -> str:
    return record.get("error") or str(Answer(*record["answer"]))


def solve_missing(cases: Sequence[Case], sides: Sequence[str], file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    file.touch()
    kept, jobs = _read_records(file), [(_key(side, case), side, case) for side in sides for case in cases]
    for record in in_workers(partial(_solve, file), [job for job in jobs if job[0] not in kept]):
        print(f"{record['key']}: {_describe(record)}, in {record['seconds']:.0f} s", file=sys.stderr, flush=True)


@measures(
    at_least("Problems of the independent sample that have an answer"),
    at_least("Their answers that agree with LAMMPS"),
)
def compare(sample: dict[str, list[Case]], file: Path) -> Iterator[Measured]:
    """An answer for which LAMMPS has none does not count as agreeing."""
    records, kinds, rows = _read_records(file), [], []
    print_header("Crystal", "Problem", "LAMMPS", "acfem", "Agrees", "Seconds of LAMMPS", "Seconds of acfem")
    for kind, case in ((kind, case) for kind, cases in sample.items() for case in cases):
        both = theirs, ours = [records[_key(side, case)] for side in SIDES]
        has_both = "answer" in ours and "answer" in theirs
        agrees = has_both and Answer(*ours["answer"]).agrees_with(Answer(*theirs["answer"]))
        print_row(case.host, case, *map(_describe, both), "yes" if agrees else "NO", *(one["seconds"] for one in both))
        kinds.append(kind)
        rows.append(("answer" in ours, "answer" in ours and ours["answer"][1] is None, has_both, agrees))
    print_header("Kind", "Problems", "With an answer", "Upper bounds among them", "Compared", "Agree")
    findings = np.array(rows)
    for kind, cases in sample.items():
        print_row(kind, len(cases), *findings[np.array(kinds) == kind].sum(axis=0))
    yield count(findings[:, 0])
    yield count(findings[findings[:, 0], -1])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path, help="the folder of .eam.alloy and .eam.fs files, which may be gzipped")
    parser.add_argument("--seed", type=int, default=SEED, help="draws another sample")
    parser.add_argument("--list", action="store_true", help="prints the problems, and solves none")
    parser.add_argument("--side", choices=SIDES, help="solves one side, and compares nothing")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS, help="solves only these")
    parser.add_argument("--first", type=int, default=EACH, help="solves only so many problems of each kind")
    parser.add_argument(
        "--results", type=Path, default=Path.home() / ".cache/acfem/sample.jsonl", help="the file of answers"
    )
    options = parser.parse_args()
    if not options.tables.is_dir():
        parser.error(f"{options.tables} is not a folder.")
    whole = draw(options.tables, options.seed)
    sample = {kind: whole[kind][: options.first] for kind in options.kinds}
    cases = [case for cases in sample.values() for case in cases]
    if options.list:
        print(*(f"{case.host}: {case}" for case in cases), sep="\n")
        return 0
    solve_missing(cases, [options.side] if options.side else SIDES, options.results)
    if options.side:
        return 0
    if options.seed == SEED and len(cases) == sum(map(len, whole.values())):
        return run_checks([compare], sample, options.results)
    compare.print_unjudged(sample, options.results)
    return 0


if __name__ == "__main__":
    sys.exit(main())
