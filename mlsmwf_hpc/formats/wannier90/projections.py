"""What the projections of a .win or a .nnkp say about the trial functions: where they lie, and which they are."""

import re
from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.hybrids import MEMBERS
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.formats.wannier90.keyword_file import KeywordFile, fortran_numbers

# The names of whole shells by Wannier90's l. Hybrids have negative ones. Its mr counts the members from 1.
SHELLS = {-5: "sp3d2", -4: "sp3d", -3: "sp3", -2: "sp2", -1: "sp", 0: "s", 1: "p", 2: "d", 3: "f"}
CODES = {name: (ell, mr) for ell, shell in SHELLS.items() for mr, name in enumerate(MEMBERS[shell], start=1)}
NAMES = {code: name for name, code in CODES.items()}
# It stands in the heading of a .win that this program writes, whose projections are all called s.
CENTRES_ONLY = "The projections only give the centres of those in the .amn."
_SPIN = re.compile(r"(?P<rest>.*?)(?:\((?P<spins>[ud,]+)\))?(?:\[(?P<axis>.*)\])?")
_BY_CODE = re.compile(r"l=(?P<ell>[+-]?\d)(?:,mr=(?P<members>\d(?:,\d)*))?,?")

Triple = tuple[float, ...]


@dataclass(frozen=True)
class ListedTrial:
    """One trial orbital as Wannier90 lists it."""

    centre: Triple
    """Cartesian, in bohr."""
    name: str
    """Such as `dxy` or `sp3-1`, in its own axes."""
    axes: Triple = (0, 0, 1, 1, 0, 0)
    """The directions of its z and its x."""
    radial: Triple = (1, 1)
    """Wannier90's r and zona."""
    spins: tuple[int, ...] = (1, -1)
    """For spinors, σ along `spin_axis` of each function that it stands for."""
    spin_axis: Triple = (0, 0, 1)


@dataclass(frozen=True)
class ProjectionsBlock:
    """The sites and the trial orbitals that a .win lists."""

    sites: Real
    """(site, 3), Cartesian, in bohr."""
    trials: list[ListedTrial] | None
    """In the order of the .amn. None where the block does not tell."""

    @property
    def orbitals(self) -> int | None:
        """Their number, if none of them has only one spin."""
        return len(self.trials) if self.trials and all(len(trial.spins) == 2 for trial in self.trials) else None


def read_projections_block(win: KeywordFile, crystal: Crystal, angstrom: float, bohr: float) -> ProjectionsBlock:
    """Read the projections block. `angstrom` and `bohr` are the sizes in atomic units of the file's two units.

    The .amn decides what the projections are, so a line that cannot be understood is no error.
    """
    sites: list[Real] = []
    trials: list[ListedTrial] = []
    is_understood, unit = True, angstrom
    for line in win.blocks.get("projections", []):
        place, _, rest = "".join(line.text.split()).partition(":")
        if not rest and place.startswith(("ang", "bohr")):
            unit = bohr if place.startswith("bohr") else angstrom
            continue
        if place.startswith(("c=", "f=")) and len(numbers := fortran_numbers(place[2:], 3)) == 3:
            here = [np.array(numbers) * unit if place[0] == "c" else np.array(numbers) @ crystal.lattice.vectors]
        else:
            atoms = [element.lower() == place for element in crystal.elements]
            here = list(crystal.positions[np.array(atoms, dtype=bool)] @ crystal.lattice.vectors)
        sites += here
        of_line = _line_trials(rest)
        trials += [replace(trial, centre=tuple(site.tolist())) for site in here for trial in of_line]
        is_understood &= bool(here and of_line)
    return ProjectionsBlock(np.reshape(sites, (-1, 3)), trials if is_understood and trials else None)


def read_nnkp_trials(nnkp: KeywordFile, lattice: Lattice) -> list[ListedTrial] | None:
    """The trial orbitals for which the .amn was computed. None if the file lists none, or cannot be understood."""
    has_spins = "spinor_projections" in nnkp.blocks
    lines = nnkp.blocks.get("spinor_projections" if has_spins else "projections", [])
    numbers, width = [number for line in lines for number in fortran_numbers(line.text, 17)], 17 if has_spins else 13
    if len(numbers) < 2 or len(numbers) != 1 + numbers[0] * width:
        return None
    trials = []
    for row in np.reshape(numbers[1:], (-1, width)):
        centre, (ell, mr, r), axes, (zona,), spin = (part.tolist() for part in np.split(row, [3, 6, 12, 13]))
        if (ell, mr) not in NAMES:
            return None
        trial = ListedTrial(tuple((centre @ lattice.vectors).tolist()), NAMES[ell, mr], tuple(axes), (r, zona))
        trials.append(replace(trial, spins=(round(spin[0]),), spin_axis=tuple(spin[1:])) if has_spins else trial)
    return trials


def _line_trials(text: str) -> list[ListedTrial]:
    """The orbitals on one site, from a text such as `sp3;dxy:z=1,1,0:r=2(u)[1,0,0]`. Empty if it is not understood."""
    parts = _SPIN.fullmatch(text)
    assert parts is not None
    orbitals, *options = parts["rest"].split(":")
    given = {"z": "0,0,1", "x": "1,0,0", "r": "1", "zona": "1", "spin": parts["axis"] or "0,0,1"}
    given |= dict(option.partition("=")[::2] for option in options)
    z, x, r, zona, axis = (tuple(fortran_numbers(given[name], 3)) for name in ("z", "x", "r", "zona", "spin"))
    if [len(numbers) for numbers in (z, x, r, zona, axis)] != [3, 3, 1, 1, 3]:
        return []
    spins = tuple(sign for letter, sign in (("u", 1), ("d", -1)) if letter in (parts["spins"] or "ud"))
    return [ListedTrial((), name, z + x, r + zona, spins, axis) for name in _orbital_names(orbitals)]


def _orbital_names(text: str) -> list[str]:
    """The orbitals of a list such as `dxy,dxz;sp3d2` or `l=2,mr=1,4;l=0`. Empty if it is not understood.

    Wannier90 sorts them by l and mr, whatever their order in the list.
    """
    names: list[str | None] = []
    for part in filter(None, text.split(";")):
        if not (code := _BY_CODE.fullmatch(part)):
            words = [word for word in part.split(",") if word]
            names += [name for word in words for name in (MEMBERS[word] if word in SHELLS.values() else [word])]
        elif code["members"]:
            names += [NAMES.get((int(code["ell"]), int(mr))) for mr in code["members"].split(",")]
        else:
            names += MEMBERS.get(SHELLS.get(int(code["ell"]), ""), [None])
    return [name for name in CODES if name in names] if all(name in CODES for name in names) else []
