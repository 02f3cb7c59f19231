"""Bytes for the estimates of memory and disk. Copies of arrays are counted from the code, and figures are measured."""

from mlsmwf_hpc.integration.crystal_model import Material
from mlsmwf_hpc.integration.electron_count import BINS
from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.interpolation.velocity import Velocity
from mlsmwf_hpc.needs import REAL, Need

# The text of one number in a table.
TABLE_BYTES = 21
# The memory for each point of a curve in a figure.
CURVE_MEMORY = 300
# Copies of the sums of a zone integral on each rank. Rank 0 also keeps those of the earlier meshes or rounds.
SUM_COPIES, KEPT_SUMS = 6, 3
# The blocks of k-points, and the cells of a refinement.
BLOCK_MEMORY = 10e6


def band_values(material: Material) -> int:
    """How many numbers describe a state: its energy, weight and polarization, and perhaps its spin and torque."""
    return 3 + 3 * len({"pauli", "torque"} & set(material.operators))


def weighted_bands_memory(material: Material, size: ModelSize, points: int, projected: int = 0) -> tuple[Need, float]:
    """The memory in which rank 0 computes all those numbers at so many k-points, and the model's part of it.

    `projected` further operators give the weights on chosen orbitals.
    """
    values = band_values(material)
    interpolation = size.interpolation(values + projected, projected, points=points)
    per_state = 4 * values + (3 if material.spin == "spinor" else 6) * projected
    return Need(root=interpolation + REAL * per_state * points * size.bands), interpolation


def velocity_matrices(form: Velocity, has_curvature: bool) -> tuple[int, int]:
    """How many matrices a velocity takes at each k-point, and how many of them are derived from the model's."""
    curl = 3 * (form == "berry" and has_curvature)
    return 3 + 3 * (form == "berry") + curl, 3 * (form != "direct") + curl


def fermi_level_need(size: ModelSize, is_stored: bool) -> Need:
    """The memory in which the Fermi level is converged. Rank 0 looks for a gap also where the count is stored."""
    counting = (BLOCK_MEMORY + size.interpolation(2) + 2 * SUM_COPIES * REAL * BINS) * (not is_stored)
    return Need("the Fermi level", size.keys, max(counting, size.interpolation(4, 3, 8)), counting)
