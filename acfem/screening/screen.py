"""Reads the options of a screen, and claims its folder."""

import math
import time
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from acfem.catalogue.entries import SOLUTES, STRENGTHENING
from acfem.docstrings import described
from acfem.errors import InputError, unknown_name_error
from acfem.formats.files import lock_folder
from acfem.formats.lammps.commands import list_styles
from acfem.formats.result_folder import Claim, read_header
from acfem.paths.monitor import SILENT, Monitor
from acfem.results.result import Result
from acfem.runs.batch import Batch
from acfem.runs.folder import Folder
from acfem.runs.identity import fingerprint
from acfem.runs.jobs import Job, read_contents, restore_error
from acfem.runs.needs import check_workers
from acfem.runs.progress import Board
from acfem.runs.work import Outcome
from acfem.runs.workers import run_jobs
from acfem.screening.candidates import Candidate, name_folder, read_candidates
from acfem.screening.choice import Choice, Names, Shares, list_names, read_choice
from acfem.screening.plan import list_entries, list_groups
from acfem.screening.reference_curves import read_reference_curves
from acfem.screening.references import gather_references
from acfem.screening.running import OUTPUT, RunningScreen, name_probe
from acfem.screening.scores import Weights, read_weights
from acfem.screening.structure import find_structure
from acfem.screening.summary import Column
from acfem.trust.budget import Budget

_TOLERANCES = (1e-3, 0.2)  # a crack tip cannot be solved more accurately, and a rougher answer compares nothing


@described
def screen(
    potentials: str | Path | Sequence[str | Path] = (),
    out: str | Path | None = None,
    *,
    calculator: Names = (),
    element: Names = (),
    structure: str | Path | None = None,
    composition: Shares = None,
    solutes: Names = (),
    properties: Names = (),
    skip: Names = (),
    references: str | Path | Sequence[str | Path] | None = None,
    curves: str | Path | None = None,
    weights: Weights = None,
    tolerance: float = 0.02,
    budget: Budget | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    monitor: Monitor = SILENT,
    allow_styles: Collection[str] = (),
) -> Result:
    """Compute the standard mechanical properties of one or several potentials, as `acfem screen` does.

    A script that calls this function needs the guard ``if __name__ == "__main__":``, because the studies run in other
    processes.

    Parameters
    ----------
    potentials : str or Path, or a sequence of them
        Each is an EAM table, a file of LAMMPS lines, or the symbol of a built-in metal.
    out : str or Path, optional
        The output folder. The same call resumes an interrupted screen from it. The default is ``results/NAME-screen``,
        with the name of the first potential.
    calculator : str or sequence of str, optional
        Further potentials, each as the name ``"module:function"`` of a function that returns an ASE calculator.
    element : str or sequence of str, optional
        The elements to screen, for potentials that have several or name none. For a compound, its two elements.
    structure : str or Path, optional
        "fcc", "bcc", "hcp", "diamond", "b2", "l12", or a file with a cell of your own. The default is that of the first
        four which has the lowest energy.
    composition : mapping of str to float, or str, optional
        The shares of a random alloy, such as "Ni=0.5,Cu=0.5", which is then screened in place of an element.
    solutes : str or sequence of str, optional
        The elements that are screened as solutes too.
    properties : str or sequence of str, optional
        The groups of properties, such as "surfaces" or "cracks". `acfem screen --help` lists them. The default is all
        of them. "lattice" is always included.
    skip : str or sequence of str, optional
        Groups to leave out.
    references : str or Path, or a sequence of them, optional
        CSV files of your own values, with the columns ``property`` and ``value``, by which the potentials are ranked.
        The name "published" stands for acfem's values from experiments and from DFT.
    curves : str or Path, optional
        A CSV file of your own curves, with the columns ``curve``, ``x`` and ``y``, to draw with the results.
    weights : mapping of str to float, or str, optional
        The weights of groups in the score, such as "cracks=3,lattice=0.5". The default is 1 for each.
    tolerance : float, optional
        The relative error of loads and barriers against the infinite crystal. The default is 0.02.
    budget : Budget, optional
        The limits on the time and the memory of each study. The default is 600 seconds and half the machine's memory.
    $workers
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the studies. By default they run locally.
    force : bool, optional
        Discard everything that is stored in `out`. The default is False, which allows only to add potentials and
        properties.
    $monitor
    $allow_styles

    Returns
    -------
    Result
        Its table ``"screen"`` has the columns ``potential``, ``property``, ``value``, ``error``, ``unit`` and
        ``status``. The table ``"remarks"`` is present if anything deserves attention, and ``"scores"`` if there are
        references. `failed` counts the studies that have failed.

    Examples
    --------
    >>> import acfem, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = acfem.screen("Cu", folder, properties="lattice", workers=1).tables["screen"]
    >>> print(table["property"][0], table["value"][0].round(3), table["status"][0][:7])
    lattice constant 3.615 ok: fcc
    """
    began, allow_styles, budget = time.monotonic(), list_styles(allow_styles), budget or Budget()
    choice = read_choice(structure, element, solutes, composition)
    groups, weighted = _choose_groups(properties, skip, choice), read_weights(weights, list_groups())
    _check_options(tolerance, budget, workers)
    sources, files = _list_paths(potentials), _list_paths(references)
    calculators = [calculator] if isinstance(calculator, str) else calculator or ()
    candidates = read_candidates(sources, calculators, choice, allow_styles)
    known, notes = gather_references(files, choice, list(dict.fromkeys(one.material for one in candidates)), groups)
    points, further = ([], []) if curves is None else read_reference_curves(Path(curves), choice)
    for note in (notes := notes + further):  # a misspelt name should show before the long wait
        monitor.announce(note)
    chosen = {"structure": choice.lattice_keys if choice.is_one_crystal else choice.structure}
    columns = [Column(one, fingerprint(one.keys | chosen, one.files | choice.files)) for one in candidates]
    out = Path(out or Path("results", f"{candidates[0].folder}-screen"))
    with lock_folder(out, monitor):
        earlier, names = read_header(out), [one.name for one in candidates]
        if earlier is not None and earlier["study"] == "screen":
            if not force:
                _require_nothing_lost(out, earlier, columns, groups, choice)
            names += earlier["potentials"]
        crystals = _find_structures(candidates, choice, allow_styles, workers, scheduler, monitor)
        probes = {
            name_probe(one.name, solute): probe
            for one, found in zip(candidates, crystals, strict=True)
            for solute, probe in found.get("probes", {}).items()
            if probe
        }
        inputs = [*(file for one in candidates for file in one.files.values()), *sources, *files]
        inputs += filter(None, [curves, structure])
        claim = Claim(force, [fingerprint({"study": {"kind": "screen"}}, {})], probes, [Path(one) for one in inputs])
        entries = list_entries([*Choice().list_crystals(), *choice.list_crystals()])
        studies = {one.folder for entry in entries for one in entry.chain}
        subfolders = {f"{name_folder(name)}/{study}" for study in studies for name in names}
        batch = Batch(Folder(out, claim, OUTPUT, monitor, subfolders), workers, scheduler, allow_styles)
        running = RunningScreen(
            batch, columns, choice, known, points, notes, groups, weighted, tolerance, budget, began
        )
        for column, crystal in zip(columns, crystals, strict=True):
            running.plan(column, crystal)
        return running.run_studies()


def _list_paths(given: str | Path | Sequence[str | Path] | None) -> list[str | Path]:
    return [given] if isinstance(given, str | Path) else list(given or ())


def _choose_groups(properties: Names, skip: Names, choice: Choice) -> list[str]:
    wanted, skipped = ([name.lower() for name in list_names(names)] for names in (properties, skip))
    groups = list_groups()
    for option, names in (("--properties", wanted), ("--skip", skipped)):
        if unknown := [name for name in names if name not in groups]:
            raise unknown_name_error(option, unknown[0], groups)
    if SOLUTES.name in wanted and not choice.solutes:
        raise InputError("--solutes: missing. Name the solutes, as in --solutes P,H.")
    if STRENGTHENING.name in wanted and not choice.composition:
        raise InputError("--composition: missing. The group 'strengthening' needs an alloy, such as Ni=0.5,Cu=0.5.")
    skipped += [SOLUTES.name] * (not choice.solutes) + [STRENGTHENING.name] * (not choice.composition)
    chosen = {*(wanted or groups), SOLUTES.name} - set(skipped)
    return [group for group in groups if group == "lattice" or group in chosen]


def _check_options(tolerance: float, budget: Budget, workers: int | None) -> None:
    check_workers(workers)
    if not _TOLERANCES[0] <= tolerance <= _TOLERANCES[1]:
        raise InputError(f"--tolerance: {tolerance:g} is out of range. Use {_TOLERANCES[0]} to {_TOLERANCES[1]}.")
    for option, limit in (("--seconds", budget.seconds), ("--gigabytes", budget.gigabytes)):
        if limit is not None and not 0 < limit < math.inf:
            raise InputError(f"{option}: {limit:g} is out of range. Give a positive number.")


def _require_nothing_lost(
    out: Path, earlier: dict[str, Any], columns: Sequence[Column], groups: Sequence[str], choice: Choice
) -> None:
    """Raise an error if the `earlier` screen in the folder has rows that the new one would not have."""
    inputs = {column.candidate.name: column.identity for column in columns}
    changed = [name for name, identity in earlier["inputs"].items() if inputs.get(name) != identity]
    lost = [f"another version or structure of {name}" if name in inputs else name for name in changed]
    lost += [f"the solute {name}" for name in earlier.get("solutes", ()) if name not in choice.solutes]
    if lost := lost or [f"the group '{group}'" for group in earlier["properties"] if group not in groups]:
        raise InputError(
            f"{out}: it holds a screen with {lost[0]}, which this one would replace. Choose another --out, or replace "
            "it with --force."
        )


def _find_structures(
    candidates: Sequence[Candidate],
    choice: Choice,
    allow_styles: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
    monitor: Monitor,
) -> list[Outcome]:
    """Return the structure and the probe of each potential, or its error. Raise an error if none has a structure."""
    jobs = {
        k: Job(partial(find_structure, one, choice, allow_styles), read_contents(one.files | choice.files), one.needs)
        for k, one in enumerate(candidates)
    }
    board = Board(monitor, "structures", {k: candidates[k].name for k in jobs})
    found = dict(run_jobs(jobs, workers, scheduler, board))
    if all("error" in crystal for crystal in found.values()):
        raise restore_error(found[0], f"{candidates[0].name}: ")
    return [found[k] for k in jobs]
