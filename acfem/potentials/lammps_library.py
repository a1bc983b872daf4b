"""The loading of the LAMMPS library. Each instance runs as a single process, even if `srun` started this one."""

import ctypes
import os
import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from acfem.errors import InputError, require_extra

# With "none", LAMMPS would have no log file and no screen. Some styles, such as e3gnn, write to them without a check.
_QUIET_SWITCHES = ("-log", os.devnull, "-screen", os.devnull, "-nocite")
# Through these variables an MPI library learns that a launcher has started it as one rank of a parallel job.
_LAUNCHER_VARIABLE = re.compile(
    r"PMI_|PMIX_|PALS_|SLURM_|MPI_LOCAL|OMPI_(COMM_WORLD_|UNIVERSE_SIZE|APP_CTX_|MCA_(ess|orte|pmix))"
)
# The value of MPI_COMM_SELF in the ABI of MPICH, which several libraries share, and in the ABI of the MPI 5 standard
_MPICH_COMM_SELF, _STANDARD_COMM_SELF = 0x44000001, 0x102
_MPICH_FAMILY = re.compile(rb"MPICH|MVAPICH|Intel|Microsoft")
_VERSION_TEXT_BYTES = 8192  # the largest MPI_MAX_LIBRARY_VERSION_STRING among these libraries


def open_lammps(switches: str | Sequence[str] | None) -> Any:
    """Return a new instance of LAMMPS. Without `switches`, those in ACFEM_LAMMPS_SWITCHES are used."""
    source, extra = _read_switches(switches)
    module = require_extra("lammps", "lammps")
    is_wheel = _is_wheel(module)
    try:
        if is_wheel:
            _load_mpich_wheel()
        instance = _open_instance(module, [*_QUIET_SWITCHES, *extra])
    except (OSError, AttributeError) as error:  # an AttributeError means that the module and the library do not match
        advice = (
            "Run: pip install lammps mpich"
            if is_wheel
            else "Check that your build's liblammps and its MPI library are on the library path (LD_LIBRARY_PATH)."
        )
        raise InputError(f"potential: LAMMPS does not load ({error}). {advice}") from None
    except RuntimeError:
        if not extra:
            raise InputError("potential: LAMMPS does not start. Check `import lammps; lammps.lammps()`.") from None
        raise InputError(
            f"{source}: LAMMPS does not start with the switches `{shlex.join(extra)}`. Check their spelling, and that "
            "your build has the packages that they need."
        ) from None
    if instance.extract_setting("world_size") > 1:
        raise InputError(
            "potential: LAMMPS has joined other MPI processes, and acfem cannot separate it with this MPI library. "
            "Do not initialise MPI before acfem starts LAMMPS, or use a serial build."
        )
    return instance


@contextmanager
def use_openmp_threads(library: Any, count: int | None) -> Iterator[None]:
    """Set the number of OpenMP threads to `count` for a force call. With None, do nothing.

    That number is shared by the whole process, so other instances and libraries change it. A style of the OPENMP
    package would then skip the atoms of the missing threads without any error.
    """
    if count is None:
        yield
        return
    previous = library.omp_get_max_threads()
    library.omp_set_num_threads(count)
    try:
        yield
    finally:
        library.omp_set_num_threads(previous)


@contextmanager
def hide_output() -> Iterator[None]:
    """Discard what compiled libraries write to the standard output, as several do when they load a model."""
    if os.name != "posix" or sys.__stdout__ is None:
        yield
        return
    flush, saved = ctypes.CDLL(None).fflush, os.dup(1)
    flush(None)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        flush(None)
        os.dup2(saved, 1)
        os.close(saved)


def activate_python_models(instance: Any) -> None:
    """Let the style `mliap` call models that are written in Python."""
    try:
        import lammps.mliap

        lammps.mliap.activate_mliappy(instance)
        if uses_kokkos(instance):
            lammps.mliap.activate_mliappy_kokkos(instance)
    except (ImportError, OSError, AttributeError):
        raise InputError(
            "potential.commands: this build of LAMMPS cannot run the Python models of `mliap`. Use the LAMMPS of "
            "conda-forge, or a build with the package PYTHON and the option MLIAP_ENABLE_PYTHON."
        ) from None


def uses_kokkos(instance: Any) -> bool:
    return instance.has_package("KOKKOS") and instance.extract_setting("kokkos_active") != 0  # old builds give -1


def _read_switches(switches: str | Sequence[str] | None) -> tuple[str, list[str]]:
    """Return where the switches come from, and the switches as words."""
    source = "switches"
    if switches is None:
        source, switches = "ACFEM_LAMMPS_SWITCHES", os.environ.get("ACFEM_LAMMPS_SWITCHES", "")
    try:
        return source, shlex.split(switches) if isinstance(switches, str) else [str(word) for word in switches]
    except ValueError:
        raise InputError(f"{source}: a quote is not closed in `{switches}`.") from None


def _is_wheel(module: Any) -> bool:
    """Return whether the module is the wheel from PyPI. A user's own build installs no `lmp` entry point."""
    try:
        distribution = metadata.distribution("lammps")
    except metadata.PackageNotFoundError:
        return False
    is_imported = Path(str(distribution.locate_file("lammps"))).resolve() == Path(module.__file__).parent.resolve()
    return is_imported and "lmp" in distribution.entry_points.names


def _load_mpich_wheel() -> None:
    """Load the library of the mpich wheel globally, since the LAMMPS wheel cannot find it otherwise."""
    libraries = sorted(Path(sys.prefix, "lib").glob("libmpi.*12*"))
    if not libraries:  # after `pip install --user`, the library is in another prefix
        with suppress(metadata.PackageNotFoundError):
            libraries = [Path(file.locate()) for file in metadata.files("mpich") or [] if file.match("libmpi.*12*")]
    if libraries:
        ctypes.CDLL(str(libraries[0]), ctypes.RTLD_GLOBAL)


@contextmanager
def _hide_launcher() -> Iterator[None]:
    """Hide the launcher's environment variables, so that MPI starts as a single process.

    Otherwise MPI_Init waits until all processes of the job call it, and a worker without a task never does.
    """
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if _LAUNCHER_VARIABLE.match(name)}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _open_instance(module: Any, switches: list[str]) -> Any:
    """Open LAMMPS on MPI_COMM_SELF. Its Python module needs mpi4py for that, so we call the C function ourselves."""
    library = _load_library(module)
    communicator = None if library is None else find_comm_self(library, library.lammps_config_has_mpi_support())
    if library is None or communicator is None:
        with _hide_launcher():
            return module.lammps(cmdargs=switches)
    with _hide_launcher():  # only for this call, since KOKKOS chooses its GPU by the local rank in these variables
        library.lammps_mpi_init()
    arguments = (ctypes.c_char_p * (len(switches) + 2))(b"lammps", *map(os.fsencode, switches), None)
    library.lammps_open.restype = ctypes.c_void_p
    if not (pointer := library.lammps_open(len(switches) + 1, arguments, communicator, None)):
        raise RuntimeError("LAMMPS did not start")
    make_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    instance = module.lammps(ptr=make_capsule(("PyCapsule_New", ctypes.pythonapi))(pointer, None, None))
    instance.opened = 1  # the instance now owns the pointer, and frees it when it is closed
    instance.acfem_arguments = arguments  # LAMMPS may keep pointers into them
    return instance


def _load_library(module: Any) -> ctypes.CDLL | None:
    """Load the library that the Python module would load. Return None if the module has to find it by itself."""
    name = {"darwin": "liblammps.dylib", "win32": "liblammps.dll"}.get(sys.platform, "liblammps.so")
    beside_module = Path(module.__file__).with_name(name)
    try:
        return ctypes.CDLL(str(beside_module) if beside_module.is_file() else name, ctypes.RTLD_GLOBAL)
    except OSError:
        return None


def find_comm_self(library: ctypes.CDLL, handle_size: int) -> ctypes.c_int | ctypes.c_void_p | None:
    """Return MPI_COMM_SELF of the MPI that the library is linked to, or None for a serial build or an unknown MPI.

    `handle_size` is the size of a communicator in bytes. It is 0 in a serial build.
    """
    if handle_size == 0:
        return None
    if hasattr(library, "ompi_mpi_comm_self"):
        return ctypes.c_void_p(ctypes.addressof(ctypes.c_char.in_dll(library, "ompi_mpi_comm_self")))
    if handle_size != ctypes.sizeof(ctypes.c_int):
        return ctypes.c_void_p(_STANDARD_COMM_SELF) if hasattr(library, "MPI_Abi_get_version") else None
    version = ctypes.create_string_buffer(_VERSION_TEXT_BYTES)
    if hasattr(library, "MPI_Get_library_version"):
        library.MPI_Get_library_version(version, ctypes.byref(ctypes.c_int()))
    return ctypes.c_int(_MPICH_COMM_SELF) if _MPICH_FAMILY.search(version.value) else None
