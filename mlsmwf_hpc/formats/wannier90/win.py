"""The .win file, checked against the .nnkp beside it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import POINT_TOLERANCE, Mesh
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.wannier90 import keywords
from mlsmwf_hpc.formats.wannier90.keyword_file import KeywordFile, NumberedText, fortran_numbers
from mlsmwf_hpc.formats.wannier90.projections import CENTRES_ONLY, ListedTrial, read_nnkp_trials, read_projections_block
from mlsmwf_hpc.units import ANGSTROM, EV

# From CODATA 2006.
WANNIER90_BOHR = 0.52917720859 * ANGSTROM
NNKP_CELL_TOLERANCE = 1e-4 * ANGSTROM


@dataclass(frozen=True)
class Win:
    """What a .win file says, with energies in Ha and lengths in bohr."""

    path: Path
    lines: dict[str, int]
    """The line on which each keyword and block stands."""
    crystal: Crystal
    sites: Real
    """(site, 3), Cartesian: the centres of the projections, or else the atoms."""
    trials: list[ListedTrial] | None
    """The trial orbitals that the .nnkp lists, or else the .win, before any are selected. None if neither does."""
    names_trials: bool
    """False if those only give the centres of the orbitals in the .amn."""
    mesh: Mesh
    k_points: Real
    """(k, 3), fractional, in the order of the file."""
    rows: Integer
    """The place (k,) in `k_points` of each point of the mesh."""
    offset: Real
    """The shift (3,) of the mesh from Γ, fractional."""
    bands: int
    functions: int
    spin: str | None
    """`spinor`, `spinless` or `none`, as far as a keyword says so."""
    channel: str | None
    """`up` or `down`, if the keyword spin names one."""
    sign_of_spinors: str | None
    """A phrase for messages, if the projections or the .nnkp show something that only spinors would give."""
    outer_window: Window | None
    frozen_window: Window | None
    fermi_level: float | None
    selected_projections: list[int]
    """The columns of the .amn that select_projections names, counted from 0. Empty for all."""
    uses_bloch_phases: bool
    disentangles: bool
    localises: bool
    uses_replicas: bool
    replica_tolerance: float
    position_form: str
    """The formula for the position matrix: `postw90`, `postw90 invariant` or `midpoint`, as in `ModelForm`."""
    scissors_shift: float
    first_neighbours: Integer | None
    """The steps (b, 3), in mesh spacings, from the first k-point to its neighbours according to the .nnkp."""
    notices: list[str]

    def where(self, name: str) -> str:
        """`file:line` of a keyword or block for a message, or the file alone if it has none of that name."""
        return f"{self.path}:{self.lines[name]}" if name in self.lines else str(self.path)


@dataclass(frozen=True)
class WinCrystal:
    """What a .win file says of the crystal, which is all that the hopping files beside it need."""

    crystal: Crystal
    spin: str | None
    """`spinor`, `spinless` or `none`, as far as a keyword says so."""
    fermi_level: float | None
    """In Ha."""


def read_win_crystal(path: Path) -> WinCrystal:
    """Read the cell, the atoms, the spin and the Fermi level of a .win file, whatever else it has or lacks."""
    win = KeywordFile(path)
    level = win.number("fermi_energy")
    return WinCrystal(_crystal(win), _spin(win), None if level is None else level * EV)


def read_win(path: Path, nnkp_path: Path | None, minimises: bool) -> Win:
    """Read a .win file, and refuse it if it has changed since the .nnkp was made from it.

    `minimises` is false where the gauge is given, so that the keywords of the minimisation do not matter.
    """
    win, nnkp = KeywordFile(path), KeywordFile(nnkp_path, heading_lines=1) if nnkp_path else None
    (functions,) = win.integers("num_wann", 1)
    bands = win.integer("num_bands", functions, lowest=functions)
    keywords.require_plain_model(win)
    if minimises:
        keywords.require_supported(win, functions)
    n1, n2, n3 = win.integers("mp_grid", 3)
    crystal, mesh = _crystal(win), Mesh((n1, n2, n3))
    k_point_file = nnkp if nnkp and "kpoints" not in win.blocks else win
    k_points = k_point_file.vectors(_block(k_point_file, "kpoints")[k_point_file is nnkp :])
    if len(k_points) != mesh.size:
        raise k_point_file.error("kpoints", f"mp_grid is {mesh}, and there are {len(k_points)} k-points")
    try:
        rows, offset = mesh.places_in(k_points)
    except InputError as error:
        raise k_point_file.error("kpoints", str(error)) from None
    if nnkp:
        _require_same_run(win, nnkp, crystal.lattice, k_points)

    outer, frozen = _windows(win) if bands > functions else (None, None)
    level, selected = win.number("fermi_energy"), win.ranges("select_projections")
    if selected and not len(set(selected)) == len(selected) == functions:
        raise win.error("select_projections", f"expected {functions} different projections")
    if win.flag("use_bloch_phases") and bands > functions:
        raise win.error("use_bloch_phases", "this needs num_bands = num_wann")
    projections = read_projections_block(win, crystal, ANGSTROM, WANNIER90_BOHR)
    trials = (nnkp and read_nnkp_trials(nnkp, crystal.lattice)) or projections.trials
    return Win(
        path=path,
        lines=win.starts,
        crystal=crystal,
        sites=projections.sites if len(projections.sites) else crystal.positions @ crystal.lattice.vectors,
        trials=None if win.flag("auto_projections") or win.flag("use_bloch_phases") else trials,
        names_trials=CENTRES_ONLY not in win.heading,
        mesh=mesh,
        k_points=k_points,
        rows=rows,
        offset=offset,
        bands=bands,
        functions=functions,
        spin=_spin(win),
        channel=_channel(win),
        sign_of_spinors=_sign_of_spinors(nnkp, None if selected else projections.orbitals, functions),
        outer_window=outer,
        frozen_window=frozen,
        fermi_level=None if level is None else level * EV,
        selected_projections=[number - 1 for number in selected],
        uses_bloch_phases=win.flag("use_bloch_phases"),
        disentangles=win.integer("dis_num_iter", 1) > 0,
        localises=win.integer("num_iter", 1) > 0,
        uses_replicas=win.flag("use_ws_distance", default=True),
        replica_tolerance=max(win.number("ws_distance_tol") or 1e-5, 1e-8) * ANGSTROM,
        position_form=_position_form(win),
        scissors_shift=(win.number("scissors_shift") or 0.0) * EV,
        first_neighbours=_first_neighbours(nnkp, k_points, mesh) if nnkp else None,
        notices=keywords.notices(win),
    )


def _spin(win: KeywordFile) -> str | None:
    if win.flag("spinors"):
        return "spinor"
    if "num_elec_per_state" not in win.values:
        return "spinless" if "spin" in win.values else None
    if (electrons := win.integer("num_elec_per_state", 2, lowest=1)) > 2:
        raise win.error("num_elec_per_state", "a state holds 1 or 2 electrons")
    return "spinless" if electrons == 1 else "none"


def _channel(win: KeywordFile) -> str | None:
    if "spin" not in win.values:
        return None
    return next((name for name in ("up", "down") if name in win.values["spin"].text), None)


def _sign_of_spinors(nnkp: KeywordFile | None, orbitals: int | None, functions: int) -> str | None:
    if nnkp and "spinor_projections" in nnkp.blocks:
        return f"{nnkp.path.name} has spinor_projections"
    if orbitals and 2 * orbitals == functions:
        return f"its projections give {orbitals} orbitals for {functions} functions"
    return None


def _position_form(win: KeywordFile) -> str:
    if win.flag("transl_inv_full"):
        return "midpoint"
    return "postw90 invariant" if win.flag("transl_inv") else "postw90"


def _first_neighbours(nnkp: KeywordFile, k_points: Real, mesh: Mesh) -> Integer | None:
    if not (lines := nnkp.blocks.get("nnkpts")):
        return None
    count = int(nnkp.numbers_in(lines[0], 1, "the number of neighbours")[0])
    what = "two k-points and a reciprocal lattice vector"
    rows = np.array([nnkp.numbers_in(line, 5, what) for line in lines[1 : 1 + count]], dtype=int).reshape(-1, 5)
    if not len(rows) or rows[:, :2].min() < 1 or rows[:, :2].max() > mesh.size:
        raise nnkp.error("nnkpts", f"expected neighbours among the {mesh.size} k-points")
    return np.rint((k_points[rows[:, 1] - 1] + rows[:, 2:] - k_points[rows[:, 0] - 1]) * mesh.shape).astype(int)


def _block(document: KeywordFile, name: str) -> list[NumberedText]:
    if name not in document.blocks:
        raise document.error(1, f"the block {name} is missing")
    return document.blocks[name]


def _with_unit(win: KeywordFile, name: str) -> tuple[list[NumberedText], float]:
    lines = _block(win, name)
    if not lines or any(fortran_numbers(word, 1) for word in lines[0].text.split()):
        return lines, ANGSTROM
    if "ang" not in lines[0].text and "bohr" not in lines[0].text:
        raise win.error(lines[0].number, f"expected ang or bohr, found '{lines[0].text[:40]}'")
    return lines[1:], ANGSTROM if "ang" in lines[0].text else WANNIER90_BOHR


def _crystal(win: KeywordFile) -> Crystal:
    lines, unit = _with_unit(win, "unit_cell_cart")
    if len(lines) != 3 or (lattice := Lattice(win.vectors(lines) * unit)).is_flat:
        raise win.error("unit_cell_cart", "expected three lattice vectors that span a volume")
    lines = win.blocks.get("atoms_frac", [])
    positions = win.vectors(lines, skipped=1)
    if len(win.blocks.get("atoms_cart", [])) > bool(lines):
        lines, unit = _with_unit(win, "atoms_cart")
        positions = win.vectors(lines, skipped=1) * unit @ np.linalg.inv(lattice.vectors)
    labels = tuple(line.text.replace(",", " ").split()[0].capitalize() for line in lines)
    return Crystal(lattice, labels, positions, np.zeros(len(lines)))


def _windows(win: KeywordFile) -> tuple[Window, Window | None]:
    def bound(name: str, default: float) -> float:
        return default if (value := win.number(name, largest=np.inf)) is None else value * EV

    outer = bound("dis_win_min", -np.inf), bound("dis_win_max", np.inf)
    frozen = bound("dis_froz_min", outer[0]), bound("dis_froz_max", np.inf)
    if "dis_froz_min" in win.values and "dis_froz_max" not in win.values:
        raise win.error("dis_froz_min", "dis_froz_min needs dis_froz_max")
    for name, (lower, upper) in (("dis_win_max", outer), ("dis_froz_max", frozen)):
        if upper < lower:
            raise win.error(name, f"{name} lies below the window's lower bound")
    return outer, frozen if "dis_froz_max" in win.values else None


def _require_same_run(win: KeywordFile, nnkp: KeywordFile, lattice: Lattice, k_points: Real) -> None:
    """The overlaps were computed for the .nnkp, so a .win that has changed since then no longer describes them."""
    excluded = [nnkp.numbers_in(line, 1, "a band")[0] for line in nnkp.blocks.get("exclude_bands", [])[1:]]
    for name, found, expected, tolerance in (
        ("real_lattice", nnkp.vectors(_block(nnkp, "real_lattice")) * ANGSTROM, lattice.vectors, NNKP_CELL_TOLERANCE),
        ("kpoints", nnkp.vectors(_block(nnkp, "kpoints")[1:]), k_points, POINT_TOLERANCE),
        ("exclude_bands", np.unique(excluded), np.unique(win.ranges("exclude_bands")), 0),
    ):
        if found.shape != expected.shape or np.abs(found - expected).max(initial=0) > tolerance:
            raise nnkp.error(name, f"{name} differs from {win.path.name}, so these files are not of one calculation")
