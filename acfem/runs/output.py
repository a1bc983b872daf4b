"""A result's folder, with the views that were asked for."""

from functools import partial
from pathlib import Path

from acfem.formats.files import lock_folder
from acfem.formats.result_folder import store, versions
from acfem.results.result import Result


def write_result(
    result: Result,
    folder: str | Path,
    *,
    pictures: bool = True,
    paraview: bool = True,
    atoms: bool = False,
    force: bool = False,
) -> None:
    """Write result.json, CSV tables, pictures, report.html and the ParaView series. `force` replaces files."""
    output = {"pictures": pictures, "paraview": paraview, "atoms": atoms}
    with lock_folder(Path(folder)):
        store(result, Path(folder), partial(write_views, result, output), force)


def write_views(result: Result, output: dict[str, bool], folder: Path) -> None:
    """Each view's library is imported only if it is needed."""
    if output["pictures"]:
        from acfem.report.page import page, pictures_of

        pictures = pictures_of(result)
        for name, picture in pictures.items():
            (folder / f"{name}.png").write_bytes(picture)
        (folder / "report.html").write_text(page(result, pictures, versions()), "utf-8")
    if output["paraview"] and result.fields is not None:
        from acfem.formats.paraview import write_series

        write_series(result.fields, folder)
    if output["atoms"] and result.fields is not None and result.fields.atoms.any():
        from acfem.formats.atoms import write_atoms

        write_atoms(result, folder)
