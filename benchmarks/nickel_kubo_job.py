"""σ_xy from all poles of the plane-wave states, with no Wannier function.

mpiexec python nickel_kubo_job.py DECK OUTPUT_FOLDER MESH_EDGE RESULT.npz
"""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.optimize import brentq
from scipy.special import expit
from threadpoolctl import threadpool_limits

from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.moments.poles import solve_poles
from mlsmwf_hpc.planewave.eigenstates import velocity_matrices
from mlsmwf_hpc.sources.shared.problem import GroundState
from mlsmwf_hpc.units import EV, KELVIN, SIEMENS_PER_CM
from mlsmwf_hpc.workflow.plan import plan_stages
from mlsmwf_hpc.workflow.reading import read_problem

KELVINS, SHIFTS = (300, 1000), np.array([-0.1, -0.05, 0, 0.05, 0.1])

threadpool_limits(1)
world, (deck, folder, edge, result) = MPI.COMM_WORLD, sys.argv[1:]
problem = read_problem(Path(deck))
stage = plan_stages(problem)["scf"]
with hdf5.reading(Path(folder, "checkpoints", f"scf-{stage.fingerprint}.h5")) as file:
    step = hdf5.read_record(file["output"], stage.output_type).last
source = problem.adapter(GroundState(step.fermi_level, step))


def at_point(point: np.ndarray, share: float) -> np.ndarray:
    """Energies, and the share of each pole in the electrons and in σ_xy."""
    states = source.states(point, 0)
    poles = solve_poles(source.moments_in(states), point)
    x, y, _ = poles.physical.conj().T @ velocity_matrices(problem.system, states) @ poles.physical
    gaps = np.subtract.outer(poles.energies, poles.energies)
    curvatures = -2 * np.sum((x * y.T).imag / np.where(np.abs(gaps) > 1e-7, gaps, np.inf) ** 2, axis=1)
    return np.array(
        [poles.energies, share * poles.weights, -share * curvatures / problem.system.crystal.lattice.volume]
    )


points, shares = Wedge(Mesh((int(edge),) * 3), problem.header.symmetry).points_and_weights()
local_points = slice(world.rank, None, world.size)
rows = world.reduce(list(map(at_point, points[local_points], shares[local_points])))
if world.rank == 0:
    energies, electrons, terms = np.swapaxes(rows, 0, 1)

    def filled(values: np.ndarray, level: float, kelvin: float) -> float:
        return np.sum(values * expit((level - energies) / (kelvin * KELVIN)))

    bracket = (step.fermi_level - EV, step.fermi_level + EV)
    levels = [brentq(lambda e, t: filled(electrons, e, t) - problem.header.electrons, *bracket, t) for t in KELVINS]
    sigmas = [[filled(terms, e + shift, t) for shift in SHIFTS * EV] for e, t in zip(levels, KELVINS, strict=True)]
    np.savez(
        result, kelvins=KELVINS, shifts=SHIFTS, levels=np.divide(levels, EV), sigmas=np.divide(sigmas, SIEMENS_PER_CM)
    )
