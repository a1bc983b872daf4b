"""The example scenarios and meshes that ship with acfem."""

import re
import shutil
from pathlib import Path

from acfem.errors import unknown_name_error
from acfem.formats.files import require_absent, write_atomically


def _folder(name: str) -> Path:
    """Inside the package when installed from a wheel, and beside it in a source tree."""
    package = Path(__file__).parent.parent
    return package / "examples" / name if (package / "examples").is_dir() else package.parent / name


def examples() -> dict[str, str]:
    """Each example's name, and the first line of its description."""
    files = sorted(_folder("scenarios").glob("*.toml"))
    return {file.stem: file.read_text("utf-8").splitlines()[0].removeprefix("# ") for file in files}


def copy_example(name: str, folder: Path, force: bool) -> list[Path]:
    """Copy the scenario, its Python twin if it has one, and the mesh that it names."""
    if (stem := name.lower().removesuffix(".toml")) not in examples():
        raise unknown_name_error("example", name, examples())
    source = _folder("scenarios") / f"{stem}.toml"
    text = source.read_text("utf-8")
    others = [_folder("meshes") / mesh for mesh in re.findall(r'"\.\./meshes/(.+?)"', text)]
    others += [script for script in [source.with_name(f"{stem.replace('-', '_')}.py")] if script.exists()]
    targets = [folder / file.name for file in (source, *others)]
    require_absent(targets, force)
    with write_atomically(targets[0]) as temporary:
        temporary.write_text(text.replace('"../meshes/', '"'), "utf-8")
    for file, target in zip(others, targets[1:], strict=True):
        with write_atomically(target) as temporary:
            shutil.copyfile(file, temporary)
    return targets
