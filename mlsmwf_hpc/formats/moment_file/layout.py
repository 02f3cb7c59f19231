"""The datasets that a moment file can have, with their types and shapes.

The axes are K mesh points, B steps to neighbours, N basis functions, 2P−1 moments, W trial orbitals, C points off the
mesh, A atoms and G symmetry operations.
"""

from dataclasses import dataclass

from mlsmwf_hpc.units import ANGSTROM, EV

LAYOUT_VERSION = 1
SPIN_KINDS = ("spinless", "none", "collinear", "spinor")
SYMMETRY_DATASETS = ("symmetry_rotations", "symmetry_translations", "symmetry_reverses_time", "symmetry_swaps_spins")
REPRESENTATION = ("symmetry_matrices", "symmetry_cells")
# A program's own sums and products add to the rounding of its number format.
ROUNDINGS = 20


@dataclass(frozen=True)
class DatasetForm:
    """The type and shape that one dataset of a moment file must have."""

    kind: type
    axes: tuple[str | int, ...] = ()
    """The length of each axis. A name stands for one length throughout the file."""
    is_required: bool = False
    needs: tuple[str, ...] = ()
    """The datasets that a file with this one must have too."""

    @property
    def is_by_channel(self) -> bool:
        """Whether the dataset has one more axis in front, of length 2, in a file with collinear spins."""
        return "N" in self.axes


_OPERATOR = DatasetForm(complex, ("K", 3, "N", "N"))
MOMENT_DATASETS = {
    "cell": DatasetForm(float, (3, 3), True),
    "mesh": DatasetForm(int, (3,), True),
    "k_points": DatasetForm(float, ("K", 3), True),
    "steps": DatasetForm(int, ("B", 3), True),
    "centres": DatasetForm(float, ("W", 3), True),
    "spin": DatasetForm(str, (), True),
    "moments": DatasetForm(complex, ("K", "2P−1", "N", "N"), True),
    "overlaps": DatasetForm(complex, ("K", "B", "N", "N"), True),
    "projections": DatasetForm(complex, ("K", "N", "W"), True),
    "energy_zero": DatasetForm(float),
    "fermi_energy": DatasetForm(float),
    "electrons": DatasetForm(float),
    "magnetization_axis": DatasetForm(float, (3,)),
    **dict.fromkeys(("velocity", "pauli", "torque", "position"), _OPERATOR),
    "check_k_points": DatasetForm(float, ("C", 3), needs=("check_moments",)),
    "check_moments": DatasetForm(complex, ("C", "2P−1", "N", "N"), needs=("check_k_points",)),
    "orbital_names": DatasetForm(str, ("W",)),
    "elements": DatasetForm(str, ("A",), needs=("positions",)),
    "positions": DatasetForm(float, ("A", 3), needs=("elements",)),
    "symmetry_rotations": DatasetForm(int, ("G", 3, 3), needs=(*SYMMETRY_DATASETS, *REPRESENTATION)),
    "symmetry_translations": DatasetForm(float, ("G", 3), needs=SYMMETRY_DATASETS),
    "symmetry_reverses_time": DatasetForm(int, ("G",), needs=SYMMETRY_DATASETS),
    "symmetry_swaps_spins": DatasetForm(int, ("G",), needs=SYMMETRY_DATASETS),
    "symmetry_matrices": DatasetForm(complex, ("G", "W", "W"), needs=SYMMETRY_DATASETS),
    "symmetry_cells": DatasetForm(int, ("G", "W", 3), needs=SYMMETRY_DATASETS),
}


OPERATOR_UNITS = {"velocity": EV * ANGSTROM, "pauli": 1.0, "torque": EV, "position": ANGSTROM}
