"""The Bravais lattices and space groups of pw.x, with the axes that it documents."""

import gemmi
import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.formats.structures.listed_atoms import StructureFault, cell_from_parameters
from mlsmwf_hpc.formats.structures.orbits import SpaceGroupOperations
from mlsmwf_hpc.formats.structures.pwx.namelist import Namelist
from mlsmwf_hpc.units import ANGSTROM

PRIMITIVE = [[2, 0, 0], [0, 2, 0], [0, 0, 2]]
# By ibrav, the vectors in halves of the conventional axes.
HALVES = {
    **dict.fromkeys((1, 4, 5, -5, 6, 8, 12, -12, 14), PRIMITIVE),
    2: [[-1, 0, 1], [0, 1, 1], [-1, 1, 0]],
    3: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1]],
    -3: [[-1, 1, 1], [1, -1, 1], [1, 1, -1]],
    7: [[1, -1, 1], [1, 1, 1], [-1, -1, 1]],
    9: [[1, 1, 0], [-1, 1, 0], [0, 0, 2]],
    -9: [[1, -1, 0], [1, 1, 0], [0, 0, 2]],
    91: [[2, 0, 0], [0, 1, -1], [0, 1, 1]],
    10: [[1, 0, 1], [1, 1, 0], [0, 1, 1]],
    11: [[1, 1, 1], [-1, 1, 1], [-1, -1, 1]],
    13: [[1, 0, -1], [0, 2, 0], [1, 0, 1]],
    -13: [[1, 1, 0], [-1, 1, 0], [0, 0, 2]],
}
# By crystal system and centring.
IBRAV = {
    "triclinic": {"P": 14},
    "monoclinic": {"P": 12, "B": 13, "C": 13},
    "orthorhombic": {"P": 8, "C": 9, "A": 91, "F": 10, "I": 11},
    "tetragonal": {"P": 6, "I": 7},
    "trigonal": {"P": 4, "R": 5},
    "hexagonal": {"P": 4},
    "cubic": {"P": 1, "F": 2, "I": 3},
}
# The hexagonal axes that pw.x takes, in terms of the rhombohedral ones.
HEXAGONAL_AXES = [[1, 0, -1], [-1, 1, 0], [-1, -1, -1]]


def lattice_parameter(system: Namelist) -> float:
    """The parameter alat of &system in Å, from celldm(1) or A. It is zero if neither is set."""
    in_bohr, in_angstrom = system.numbers("celldm", 1)[0], system.number("a")
    if in_bohr and in_angstrom:
        raise StructureFault(system.line_of("a"), "give either celldm or A, B and C")
    if min(in_bohr, in_angstrom) < 0:
        raise StructureFault(system.line_of("celldm" if in_bohr else "a"), "the lattice parameter is negative")
    return in_bohr / ANGSTROM or in_angstrom


def bravais_cell(system: Namelist, ibrav: int) -> Real:
    """The lattice vectors as rows (3, 3) in Å that pw.x builds for this `ibrav` from the parameters of &system."""
    if ibrav not in HALVES:
        raise StructureFault(system.line_of("ibrav"), f"pw.x has no ibrav = {ibrav}")
    return np.array(HALVES[ibrav]) / 2 @ _conventional_cell(system, ibrav)


def _conventional_cell(system: Namelist, ibrav: int) -> Real:
    line = system.line_of("ibrav")
    if not (a := lattice_parameter(system)):
        raise StructureFault(line, f"ibrav = {ibrav} needs celldm(1) or A")
    if system.number("a"):
        b, c = system.number("b") / a, system.number("c") / a
        fourth, fifth, sixth = map(system.number, ("cosbc" if ibrav == 14 else "cosab", "cosac", "cosab"))
    else:
        _, b, c, fourth, fifth, sixth = system.numbers("celldm", 6)
    family = abs(ibrav)
    if family == 5:
        if not -0.5 < fourth < 1:
            raise StructureFault(line, f"ibrav = {ibrav} needs a celldm(4) or cosAB between -0.5 and 1")
        x, y, z = np.sqrt([(1 - fourth) / 2, (1 - fourth) / 6, (1 + 2 * fourth) / 3])
        if ibrav == 5:
            return a * np.array([[x, -y, z], [0, 2 * y, z], [-x, -y, z]])
        return a * (z + 2**0.5 * y * (1 - 3 * np.eye(3))) / 3**0.5
    ratios = np.array([1, b if family > 7 else 1, c if family > 3 else 1])
    if ratios.min() <= 0:
        missing = "celldm(2) or B" if ratios[1] <= 0 else "celldm(3) or C"
        raise StructureFault(line, f"ibrav = {ibrav} needs a {missing} above zero")
    monoclinic = (0, 0, fourth) if ibrav > 0 else (0, fifth, 0)
    cosines = {4: (0, 0, -0.5), 12: monoclinic, 13: monoclinic, 14: (fourth, fifth, sixth)}.get(family, (0, 0, 0))
    return cell_from_parameters(a * ratios, np.array(cosines))


def space_group(system: Namelist) -> tuple[Real, Real, SpaceGroupOperations]:
    """The primitive cell, the conventional cell and the operations for the `space_group` of &system.

    Both cells are rows (3, 3) in Å. The operations, like positions in crystal_sg, refer to the conventional one.
    """
    number, line = system.integer("space_group"), system.line_of("space_group")
    settings = [entry for entry in gemmi.spacegroup_table_itb() if entry.number == number]
    if not settings:
        raise StructureFault(line, f"there is no space group {number}")
    standard = settings[0]
    ibrav = IBRAV[standard.crystal_system_str()][standard.hm[0]]
    if ibrav in (12, 13):
        if system.is_true("uniqueb"):
            ibrav = -ibrav
        else:  # As in the older International Tables, the centred face is B and a glide goes along b.
            settings = [entry for entry in settings if entry.qualifier.lstrip("-").startswith("c")]
            settings = [entry for entry in settings if entry.hm[0] in "PB" and entry.hm[-1] not in "an"]
    is_second = not system.is_true("rhombohedral", True) if ibrav == 5 else system.integer("origin_choice") == 2
    choice = ("RH" if ibrav == 5 else "12")[is_second]
    setting = next((entry for entry in settings if entry.ext == choice), settings[0])
    if system.integer("ibrav") not in (0, -1, ibrav):
        raise StructureFault(system.line_of("ibrav"), f"space group {number} has ibrav = {ibrav}")
    axes = _conventional_cell(system, ibrav)
    if setting.ext == "H":
        axes = HEXAGONAL_AXES @ axes
    if ibrav == 91:
        axes = axes * [1, 1, -1]
    return bravais_cell(system, ibrav), axes, SpaceGroupOperations.of(setting.operations())
