"""How many bands a Fermi surface will have, which decides the size of its files."""

import numpy as np

from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.deck.property_keys import FermiSurface
from mlsmwf_hpc.interpolation.fourier import FourierSeries
from mlsmwf_hpc.moments.occupations import rough_fermi_level
from mlsmwf_hpc.sources.problem import Problem
from mlsmwf_hpc.sources.tight_binding.problem import TightBindingProblem
from mlsmwf_hpc.tightbinding.correlated import SelfEnergy, block_hoppings
from mlsmwf_hpc.workflow.needs.sizes import ModelSize

SAMPLE = Mesh((4, 4, 4))
# A larger model takes too long to sample.
MOST_SAMPLED_BANDS = 200
# In Fe and Ni, about so many of the s, p and d bands cross the Fermi level.
USUAL_SHARE = 1 / 3


def expected_sheets(problem: Problem, model: ModelSize, settings: FermiSurface) -> float:
    """Counted on a few k-points where the Hamiltonian is known before the run, and otherwise a guess."""
    guess, header = max(USUAL_SHARE * model.bands, 1), problem.header
    if not isinstance(problem, TightBindingProblem) or model.bands > MOST_SAMPLED_BANDS:
        return guess
    if not isinstance(problem.correlation, SelfEnergy):
        return guess
    series = FourierSeries(problem.hoppings.cells, block_hoppings(problem.hoppings, problem.correlation))
    energies, states = np.linalg.eigh(series.at(SAMPLE.points()))
    level = header.fermi_level or 0.0
    if header.electrons is not None and header.electrons < header.capacity:
        weights = np.sum(np.abs(states[:, : problem.hoppings.size]) ** 2, axis=1)
        level = rough_fermi_level(energies, header.degeneracy * weights / SAMPLE.size, header.electrons)
    level = settings.level_or(level)
    return int(np.sum((energies.min(axis=0) < level) & (energies.max(axis=0) > level)))
