"""The function behind `acfem export`."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from acfem.catalogue.guard import study_conditions
from acfem.docstrings import described
from acfem.errors import InputError, SolverError, require_extra, unknown_name_error
from acfem.exporting.cells import NoCell, TooFewAtoms
from acfem.exporting.dft import find_cells, state_error
from acfem.exporting.lammps_input import choose_atoms, copy_potential, write_input
from acfem.exporting.source import Opener, Source, list_results
from acfem.exporting.training import TrainingSet
from acfem.exporting.writing import RECORD, label, store_files, write_cells, write_poscars
from acfem.formats.files import require_absent
from acfem.formats.lammps.commands import list_styles
from acfem.model import Problem
from acfem.paths.monitor import SILENT, Monitor
from acfem.potentials import abilities_of
from acfem.results.result import Result
from acfem.runs.run import naming_file

PURPOSES = ("dft", "training", "lammps")
USUAL_ATOMS = 260  # It allows the usual cells: 250 sites of bcc, 256 of fcc, and 231 for a screw.
_MAX_ATOMS = 100_000
_NO_SOLUTE = "the cell of a boundary has no solute. The table sites.csv of the result lists the sites for it."


@described
def export(
    folder: str | Path,
    purpose: str,
    out: str | Path,
    *,
    atoms: int | None = None,
    rows: str | Sequence[str] = (),
    inputs: str | Path | None = None,
    problem: Problem | None = None,
    calculator: str | Sequence[str] = (),
    force: bool = False,
    monitor: Monitor = SILENT,
    allow_styles: Collection[str] = (),
) -> Result:
    """Write the atoms of a stored result for another program, as `acfem export` does. This needs the extra ``atoms``.

    Parameters
    ----------
    folder : str or Path
        The folder of a result, a screen or a sweep. Nothing in it is changed.
    purpose : str
        "dft" gives the defect in a periodic cell, "training" gives small frames for fitting a potential, and "lammps"
        gives a data file and an input.
    out : str or Path
        The folder for the files.
    atoms : int, optional
        The largest number of atoms in a cell. The default is 260, or for "lammps" all that the result has.
    rows : str or sequence of str, optional
        For a screen, only the studies of the rows whose names contain one of these texts. By default, all are taken.
    inputs : str or Path, optional
        The folder of the scenario's input files. By default, they are sought in the current folder, in the folders
        above the result, and in those of ``LAMMPS_POTENTIALS``.
    problem : Problem, optional
        The problem of a result that `write_result` has stored. By default, it comes from the result's scenario.
    calculator : str or sequence of str, optional
        The ASE calculator with which the result was computed, as "module:function". A screen may need several.
    force : bool, optional
        Replace existing files. The default is False.
    $monitor
    $allow_styles

    Returns
    -------
    Result
        The values are the `headline`, the numbers of `frames` and of `atoms`, and the `files`. For "dft", `in_cell` and
        `size_errors` have each value of the cell and its relative error, by the key that it has in the result.

    Examples
    --------
    >>> import acfem, pathlib, tempfile
    >>> vacancy = acfem.Problem(acfem.bcc(), acfem.metal("W"), defects=[acfem.Vacancies([[0, 0, 0]])])
    >>> with tempfile.TemporaryDirectory() as top:
    ...     acfem.write_result(acfem.relax(vacancy, tolerance=0.01), f"{top}/vacancy", pictures=False, paraview=False)
    ...     done = acfem.export(f"{top}/vacancy", "dft", f"{top}/dft", atoms=130, problem=vacancy)
    >>> done.atoms, done.files, abs(done.size_errors["formation_energy"]) < 0.01
    (127, ['POSCAR', 'cells.extxyz'], True)
    """
    folder, out, allow_styles = Path(folder), Path(out), list_styles(allow_styles)
    folder = folder.parent if folder.name == "result.json" else folder
    if (purpose := purpose.strip().lower()) not in PURPOSES:
        raise unknown_name_error("--for", purpose, PURPOSES)
    if atoms is not None and not 1 <= atoms <= _MAX_ATOMS:
        raise InputError(f"--atoms: {atoms} is out of range. Use 1 to {_MAX_ATOMS:,}.")
    if out.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"--out: {out} lies in the folder of the result, which stays unchanged. Choose another place.")
    require_extra("ase", "atoms")
    require_absent([out / RECORD], force)
    results = list(list_results(folder, _as_list(rows)))
    if not results:
        raise InputError(f"{folder}: none of these studies has atoms of a defect to export.")
    if len(results) > 1 and purpose != "training":
        raise InputError(
            f"{folder}: it holds {len(results)} studies, and --for {purpose} takes one. Name it with --row, or give "
            f"its folder, such as {results[-1][0]}."
        )
    opener, used = Opener(Path(inputs) if inputs else None, _as_list(calculator), allow_styles, problem), list[Path]()

    def open_sources() -> Iterator[Source]:
        for place, result in results:
            monitor.progress(str(place))
            with naming_file(place):
                source = opener.open(place, result)
                if purpose != "lammps" and abilities_of(source.potential).composition:
                    raise InputError(
                        f"--for {purpose}: it takes no random alloy. For the average atom, use --for lammps."
                    )
            used.extend(source.files.values())
            yield source

    writers: dict[str, Callable[..., dict[str, Any]]] = {
        "dft": _write_dft,
        "training": _write_training,
        "lammps": partial(_write_lammps, allow_styles),
    }
    with study_conditions():
        values = store_files(out, partial(writers[purpose], open_sources(), folder, atoms), force, used)
    lacks_solute = any(one.study == "binding" and "atoms" in one.tables for _, one in results)
    return Result("export", values, warnings=(*values.pop("left_out", ()), *[_NO_SOLUTE] * lacks_solute))


def _as_list(given: str | Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _write_dft(sources: Iterable[Source], root: Path, limit: int | None, folder: Path) -> dict[str, Any]:
    [source] = sources
    with naming_file(source.folder):
        found = find_cells(source, limit or USUAL_ATOMS)
    write_cells(frames := label(found.frames, root, found.is_band), folder)
    write_poscars(frames, found.is_band, folder)
    count, stored = len(frames[0]), source.result.values
    sentences = [state_error(source, one, count) for one in found.comparisons]
    return {
        "headline": " ".join(sentences)
        or f"The cell has {count} atoms. The study has no value that it could be compared with.",
        "frames": len(frames),
        "atoms": count,
        "in_cell": {one.key: one.value for one in found.comparisons},
        "size_errors": {one.key: (one.value - stored[one.key]) / abs(stored[one.key]) for one in found.comparisons},
    }


def _write_training(sources: Iterable[Source], root: Path, limit: int | None, folder: Path) -> dict[str, Any]:
    """A study of a screen that has nothing to give is passed over, and one that does not fit is named."""
    gathered, left_out = TrainingSet(limit or USUAL_ATOMS), []
    for source in sources:
        try:
            with naming_file(source.folder):
                gathered.add(source)
        except (NoCell, TooFewAtoms, SolverError) as error:
            if source.folder == root:
                raise
            left_out += [str(error)] * (not isinstance(error, NoCell))
    if not gathered.frames:
        raise InputError(next(iter(left_out), f"{root}: none of these studies has atoms of a defect to export."))
    write_cells(frames := label(gathered.frames, root), folder)
    inner, most = sum(int(one.arrays["inner"].sum()) for one in frames), max(map(len, frames))
    reach = min(one.info["inner_range"] for one in frames)
    size = f"The {len(frames)} frames have up to" if len(frames) > 1 else "The frame has"
    headline = f"{size} {most} atoms. {inner} inner atoms keep their neighbours within {reach:.1f} angstrom or more."
    return {
        "headline": headline,
        "frames": len(frames),
        "atoms": most,
        "duplicates": gathered.dropped,
        "left_out": left_out,
    }


def _write_lammps(
    allow_styles: Collection[str], sources: Iterable[Source], root: Path, limit: int | None, folder: Path
) -> dict[str, Any]:
    [source] = sources
    with naming_file(source.folder):
        lines, frame = copy_potential(source, folder, allow_styles), choose_atoms(source, limit, USUAL_ATOMS)
    write_input(frame, lines, f"{source.result.study}, {frame.state}", folder)
    count = len(frame.cell.y)
    fixed = 0 if frame.inner is None else count - int(frame.inner.sum())
    headline = f"{frame.state.capitalize()} has {count} atoms, of which {fixed} are fixed."
    return {
        "headline": f"{headline} Run it in its folder: lmp -in in.lammps",
        "frames": 1,
        "atoms": count,
        "fixed_atoms": fixed,
    }
