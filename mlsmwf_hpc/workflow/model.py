"""The real-space model, its checks, and the report on the Wannier functions."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.stencil import find_stencil
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.moments.occupations import occupation
from mlsmwf_hpc.units import ANGSTROM, EV, MEV
from mlsmwf_hpc.wannier.check import band_errors, band_gap, checked_window
from mlsmwf_hpc.wannier.localise import Spread
from mlsmwf_hpc.wannier.model import Model, build_model
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.windows import EVERYTHING, within
from mlsmwf_hpc.workflow.gauge import GaugeOutput
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.overlaps import DirectBands

LARGE_ERROR = 30 * MEV
WEAK_PROJECTION = 1e-3
LARGEST_ASYMMETRY = 5 * MEV
# With the full smearing, thermal tails in bands that the model only approximates would dope an insulator.
NEARLY_SHARP = 0.1 * MEV


@dataclass(frozen=True)
class ModelOutput:
    channels: list[Model]
    spreads: list[Spread]
    converged: bool
    weakest_projection: float
    fermi_level: float
    """The self-consistent one."""
    gap: tuple[float, float]
    """Its edges, from that level, as far as the directly computed k-points show them. (0, 0) in a metal."""
    electrons_outside: float
    """The charge of the states that the Wannier subspace leaves out."""
    errors: Real
    """Interpolated minus direct energies near the Fermi level, off the mesh."""
    asymmetry: float
    """The rms change of those energies under the crystal's symmetry operations."""


def compute_model(
    job: Job,
    settings: Wannier,
    channels: list[MeshStates],
    gauges: GaugeOutput,
    off_mesh: DirectBands,
    fermi_level: float,
) -> ModelOutput:
    system = job.problem.system
    stencil = find_stencil(system.crystal.lattice, Mesh(settings.mesh))
    models, outside = [], 0.0
    for states, gauge in zip(channels, gauges.channels, strict=True):
        model = build_model(system.crystal.lattice, stencil, states, gauge.matrices, gauge.spread.centres)
        on_mesh = Interpolator(model, [model.weight]).at_points(stencil.mesh.points())
        outside += np.sum(states.weights * occupation(states.energies, fermi_level, NEARLY_SHARP))
        outside -= np.sum(on_mesh.expectations[:, 0] * occupation(on_mesh.energies, fermi_level, NEARLY_SHARP))
        models.append(model)

    direct = off_mesh.energies.swapaxes(0, 1) - fermi_level
    on_mesh_too = np.concatenate([direct, [states.energies - fermi_level for states in channels]], axis=1)
    gap = band_gap(np.concatenate(on_mesh_too, axis=1))
    window = checked_window(gap, settings.outer_window or EVERYTHING)
    images = (off_mesh.points @ np.unique(system.channel_symmetry.k_rotations, axis=0)).reshape(-1, 3)
    errors, changes = [], []
    for model, exact in zip(models, direct, strict=True):
        interpolator = Interpolator(model)
        energies = interpolator.at_points(off_mesh.points).energies - fermi_level
        errors.append(band_errors(exact, energies, window))
        stars = interpolator.at_points(images).energies.reshape(-1, *energies.shape)
        changes.append(stars.std(axis=0)[within(energies, window)])
    return ModelOutput(
        channels=models,
        spreads=[gauge.spread for gauge in gauges.channels],
        converged=all(gauge.converged for gauge in gauges.channels),
        weakest_projection=min(gauge.weakest_projection for gauge in gauges.channels),
        fermi_level=fermi_level,
        gap=gap,
        electrons_outside=system.spin.degeneracy * outside / stencil.mesh.size,
        errors=np.concatenate(errors),
        asymmetry=_rms(np.concatenate(changes)),
    )


def _rms(values: Real) -> float:
    return float(np.sqrt(np.sum(values**2) / max(len(values), 1)))


def report_model(job: Job, output: ModelOutput) -> None:
    functional = job.problem.system.functional
    names = job.problem.trial_orbitals.names
    centres = np.array([spread.centres for spread in output.spreads]) / ANGSTROM
    spreads = np.array([spread.spreads for spread in output.spreads]) / ANGSTROM**2
    weights = np.array([model.physical_weights for model in output.channels])
    invariant = sum(spread.invariant for spread in output.spreads) / ANGSTROM**2
    job.results.add_values(
        "wannier",
        functions=len(names),
        bands=functional.poles * functional.basis_states,
        omega_i_A2=invariant,
        omega_total_A2=spreads.sum(),
        converged=output.converged,
        electrons_outside=output.electrons_outside,
        asymmetry_meV=output.asymmetry / MEV,
        trial_orbitals=names,
        centres_A=centres,
        spreads_A2=spreads,
        physical_weights=weights,
    )

    job.log.line(f"  {'started as':<28} {'centre (Å)':^29} spread (Å²)  physical weight")
    spins = ("",) if len(output.channels) == 1 else (" ↑", " ↓")
    for channel, n in np.ndindex(spreads.shape):
        centre = " ".join(f"{round(x, 5) + 0:9.5f}" for x in centres[channel, n])
        job.log.line(
            f"  {names[n] + spins[channel]:<28} {centre} {spreads[channel, n]:11.5f} {weights[channel, n]:16.5f}"
        )
    job.log.item("Ω_I, Ω_total", f"{invariant:.5f} Å², {spreads.sum():.5f} Å²")
    job.log.item("R vectors", max(len(model.cells) for model in output.channels))
    job.log.item("electrons outside", f"{round(output.electrons_outside, 4) + 0:.4f}")
    job.log.item("asymmetry of the bands", f"{output.asymmetry / MEV:.2f} meV rms")
    _report_quality(job, output)


def _report_quality(job: Job, output: ModelOutput) -> None:
    if not output.converged:
        job.log.warning(
            "The spread had not converged after wannier.max_steps. The functions are valid, but not minimal."
        )
    if output.weakest_projection < WEAK_PROJECTION:
        job.log.warning(
            f"At some k-point the trial orbitals all but miss the chosen states "
            f"(overlap {output.weakest_projection:.0e}). Check the projections and the windows."
        )
    if output.asymmetry > LARGEST_ASYMMETRY:
        job.log.warning(
            f"The model's bands break the crystal's symmetry by {output.asymmetry / MEV:.0f} meV rms, so whole meshes "
            "are summed. Often moments.basis_states cuts a multiplet; a wannier.outer_window can leave that out."
        )
    if len(output.errors) == 0:
        job.log.warning("wannier.outer_window holds no state near the Fermi level, so the interpolation is unchecked.")
        return
    rms, largest = _rms(output.errors), float(np.abs(output.errors).max())
    job.results.add_values("wannier", check_rms_meV=rms / MEV, check_max_meV=largest / MEV)
    job.log.item("error off the mesh", f"{rms / MEV:.1f} meV rms, {largest / MEV:.1f} meV at most, near E_F")
    if rms > LARGE_ERROR:
        job.log.warning(
            f"The interpolated bands near the Fermi level are off by {rms / EV:.3f} eV rms, so the properties are not "
            "reliable. Use a finer wannier.mesh, and a frozen window that holds the Fermi level but no states foreign "
            "to the trial orbitals."
        )
