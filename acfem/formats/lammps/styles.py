"""The pair styles that a scenario may use, grouped by the arguments of their `pair_coeff` command.

A style is listed if it works with `atom_style atomic`, runs no code that its arguments name, and writes no file. A few
listed styles can do such things with certain arguments, which `restrictions.py` refuses.
"""

import difflib
import re
from collections.abc import Collection
from enum import Enum, auto

from acfem.errors import InputError
from acfem.formats.lammps.words import KEY


class Layout(Enum):
    """The arguments of `pair_coeff` after the two atom types. A label names the element of one atom type."""

    COEFFICIENTS = auto()  # numbers, keywords or an expression
    LABELS = auto()
    FILE = auto()  # a file, and possibly a keyword or numbers
    FILE_LABELS = auto()
    TWO_FILES_LABELS = auto()
    MEAM = auto()  # a library, the elements to read from it, a parameter file or NULL, labels
    EIM = auto()  # the elements to read, a file, labels
    VARIABLE = auto()  # the arguments differ between versions, so files and labels are recognised by their form


_STYLES_BY_LAYOUT = {
    Layout.COEFFICIENTS: """
        atm beck born born/gauss buck buck/mdf colloid cosine/squared dsmc e3b gauss gauss/cut harmonic/cut lennard/mdf
        lepton list lj/class2 lj/class2/soft lj/cubic lj/cut lj/cut/soft lj/expand lj/gromacs lj/mdf lj/pirani lj/relres
        lj/sdk lj/sf lj/smooth lj/smooth/linear lj/spica lj96/cut mie/cut momb morse morse/smooth/linear morse/soft
        nm/cut nm/cut/split none pedone smatb smatb/single soft ufm wf/cut yukawa zbl zero
    """,
    Layout.LABELS: "dispersion/d3 mliap",
    Layout.FILE: "chimesFF eam local/density table",
    Layout.FILE_LABELS: """
        adp agni aip/water/2dm airebo airebo/morse bop drip eam/alloy eam/cd eam/cd/old eam/fs eam/he edip edip/multi
        extep gw gw/zbl ilp/graphene/hbn ilp/tmd kolmogorov/crespi/full kolmogorov/crespi/z lcbop lebedeva/z meam/spline
        meam/sw/spline nb3b/harmonic nb3b/screened pinn polymorphic ream rebo rebomos saip/metal sw sw/angle/table
        sw/mod tersoff tersoff/mod tersoff/mod/c tersoff/table tersoff/zbl threebody/table uf3 vashishta vashishta/table
    """,
    Layout.TWO_FILES_LABELS: "snap",
    Layout.MEAM: "meam meam/c meam/ms",
    Layout.EIM: "eim",
    Layout.VARIABLE: """
        aenet allegro chgnet chgnet/d3 d3 deepmd e3gnn e3gnn/parallel flare grace grace/1layer/chunk grace/2layer/chunk
        grace/2layer/parallel grace/1l grace/1l/cpu grace/2l grace/2l/cpu grace/3l grace/fs hdnnp m3gnet m3gnet/d3 mace
        metatensor metatomic mgpt mlip mtp nep nequip nnp pace pace/extrapolation pod polymlp quip rann symmetrix/mace
        symmetrix/mace/float32
    """,
}
LAYOUTS = {style: layout for layout, styles in _STYLES_BY_LAYOUT.items() for style in styles.split()}
HYBRIDS = ("hybrid", "hybrid/overlay", "hybrid/scaled", "hybrid/molecular")

KIM_ADVICE = (
    "acfem takes KIM models through ASE: in Python, give `ase.calculators.kim.KIM(name)` to `acfem.from_ase`. "
    "A portable model also runs as `pair_style kim NAME`, if you allow that style."
)
ELECTROSTATICS = "acfem has no charges: their forces have no finite range, which a coupling to elements needs."
_KNOWN_DANGERS = {
    "python": "It runs Python code.",
    "kim": f"It loads the compiled code of a model. {KIM_ADVICE}",
    "tracker": "It pastes its arguments into another command, which can write files.",
    "srp": "It creates a fix and inserts particles.",
    "srp/react": "It creates a fix and inserts particles.",
}
_ACCELERATOR_SUFFIX = re.compile(r"/(opt|omp|gpu|intel|kk(/fp32|/mixed)?(/host|/device)?)$")
_CHARGED = re.compile(r"([\w/]*/)?(coul|long|msm|dipole|tip4p|reaxff|reax|comb3?|smtbq|amoeba|hippo|thole)(/[\w/]*)?")


def strip_suffix(style: str) -> str:
    """Return the name without an accelerator suffix, such as /omp."""
    return _ACCELERATOR_SUFFIX.sub("", style)


def has_own_reader(style: str) -> bool:
    """Return whether the style may leave its files to a library that is not part of LAMMPS."""
    is_variable = LAYOUTS.get(style, Layout.VARIABLE) is Layout.VARIABLE
    return style not in ("", *HYBRIDS) and (is_variable or style == "chimesFF")


def is_allowed_by_user(style: str, allow_styles: Collection[str]) -> bool:
    return strip_suffix(style) in map(strip_suffix, allow_styles)


def is_known_style(word: str, allow_styles: Collection[str]) -> bool:
    """Return whether we know this word as a pair style, be it an allowed one or not."""
    name = strip_suffix(word)
    known = name in LAYOUTS or name in HYBRIDS or name in _KNOWN_DANGERS
    return known or is_allowed_by_user(word, allow_styles) or _CHARGED.fullmatch(word) is not None


def require_allowed(style: str, allow_styles: Collection[str]) -> None:
    """Raise an InputError unless the style is in the list, or the user has allowed it."""
    name = strip_suffix(style)
    if _CHARGED.fullmatch(name):
        raise InputError(f"{KEY}: the pair style `{style}` has electrostatics. {ELECTROSTATICS}")
    if name in LAYOUTS or name in HYBRIDS or is_allowed_by_user(style, allow_styles):
        return
    if name in _KNOWN_DANGERS:
        problem = f"the pair style `{style}` is not allowed, since a scenario is data. {_KNOWN_DANGERS[name]}"
    else:
        similar = difflib.get_close_matches(name.lower(), [*LAYOUTS, *HYBRIDS], n=1)
        suggestion = f" Did you mean '{similar[0]}'?" if similar else ""
        problem = f"Unrecognized pair style {style!r}: it is not in the list of allowed styles.{suggestion}"
    raise InputError(f"{KEY}: {problem} {advise_allowing(name)}")


def advise_allowing(style: str) -> str:
    """Return the sentence that tells the user how to allow a style."""
    if not re.fullmatch(r"[\w/+.-]+", style):
        style = "NAME"
    return f'If you trust the scenario, run it with --allow-style {style}, or in Python with allow_styles=["{style}"].'
