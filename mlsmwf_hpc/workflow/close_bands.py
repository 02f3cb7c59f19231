"""What a response takes for a degeneracy, and its report on bands that are close."""

import numpy as np

from mlsmwf_hpc.deck.property_keys import SharpResponse, SpinHall
from mlsmwf_hpc.integration.degeneracy import (
    EXACT,
    default_threshold,
    mean_splittings,
    sampled_bands,
    splitting_threshold,
)
from mlsmwf_hpc.integration.zone_sums import Estimate
from mlsmwf_hpc.units import EV, MEV
from mlsmwf_hpc.workflow.job import Job
from mlsmwf_hpc.workflow.model import ModelOutput

# A band may come to the Fermi level from this far, between the points at which it was sampled.
UNSAMPLED = 0.3 * EV


def threshold_of(settings: SharpResponse, model: ModelOutput) -> float:
    """The gap in Ha below which two bands begin to count as degenerate."""
    return settings.degeneracy_threshold or default_threshold(model.channels)


def warn_of_narrow_gaps(job: Job, name: str, output: Estimate) -> None:
    """Say where the error of the property `name` comes from, if that is a narrow gap."""
    if output.unresolved_gap:
        job.log.warning(
            f"properties.{name}.mesh is too coarse for a gap at the Fermi level of {output.unresolved_gap}. "
            "The error includes what the mesh can miss there. Give a tolerance in place of the mesh."
        )
    if output.doubtful_gap:
        job.log.warning(
            f"properties.{name} depends on a gap at the Fermi level of {output.doubtful_gap}, which noise in the "
            "hoppings could have opened. The error includes all that such gaps can add. If the gap is real, set "
            "degeneracy_threshold to a tenth of it."
        )


def report_joined_bands(job: Job, settings: SpinHall, model: ModelOutput, level: float) -> None:
    """Log the bands at the Fermi level whose splitting is taken for noise, and warn if that is a close call."""
    (channel,) = model.channels
    energies, levels = sampled_bands(channel), level + np.append(0, settings.shifts)
    is_crossed = (energies.min(axis=0) < levels.max() + UNSAMPLED) & (energies.max(axis=0) > levels.min() - UNSAMPLED)
    splittings = mean_splittings(channel).diagonal(1)[is_crossed[1:]]
    limit = splitting_threshold(channel, threshold_of(settings, model))
    if (largest := splittings[splittings < limit].max(initial=0.0)) < EXACT:
        return
    job.log.item("taken as degenerate", f"bands whose mean splitting is up to {largest / MEV:.2g} meV")
    if largest > limit / 2:
        job.log.warning(
            f"In properties.spin_hall, two bands at the Fermi level are split by only {largest / MEV:.2g} meV, "
            "averaged over the zone, and count in part as degenerate. Lower degeneracy_threshold if the splitting is "
            "real. Raise it if they are Kramers pairs that the model splits by mistake."
        )
