"""The example scenarios and meshes that ship with acfem."""

import re
import shutil
from pathlib import Path

from acfem.errors import unknown_name_error
from acfem.formats.files import require_absent, write_atomically


def _find_folder(name: str) -> Path:
    """Return a folder of examples. It is inside the package in a wheel, and beside the package in a source tree."""
    package = Path(__file__).parent.parent
    return package / "examples" / name if (package / "examples").is_dir() else package.parent / name


def examples() -> dict[str, str]:
    """Return the description of each example by its name. The description is the first line of the scenario."""
    files = sorted(_find_folder("scenarios").glob("*.toml"))
    return {file.stem: file.read_text("utf-8").splitlines()[0].removeprefix("# ") for file in files}


def copy_example(name: str, folder: Path, force: bool) -> list[Path]:
    """Copy the scenario, the equivalent Python script if there is one, and its mesh. Return the new paths."""
    if (stem := name.lower().removesuffix(".toml")) not in examples():
        raise unknown_name_error("example", name, examples())
    source = _find_folder("scenarios") / f"{stem}.toml"
    text = source.read_text("utf-8")
    others = [_find_folder("meshes") / mesh for mesh in re.findall(r'"\.\./meshes/(.+?)"', text)]
    others += [script for script in [source.with_name(f"{stem.replace('-', '_')}.py")] if script.exists()]
    targets = [folder / file.name for file in (source, *others)]
    require_absent(targets, force, [source, *others])
    with write_atomically(targets[0]) as temporary:
        temporary.write_text(text.replace('"../meshes/', '"'), "utf-8")
    for file, target in zip(others, targets[1:], strict=True):
        with write_atomically(target) as temporary:
            shutil.copyfile(file, temporary)
    return targets
