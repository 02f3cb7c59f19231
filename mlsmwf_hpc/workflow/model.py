"""The stage of the real-space model and its checks."""

from dataclasses import dataclass, replace

from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.integration.model_filling import sums_outside
from mlsmwf_hpc.integration.occupied import Totals
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.sources.shared.capabilities import HasExactModel, MakesChoices, StoresStates
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.sources.shared.spinor_pairs import Pairing
from mlsmwf_hpc.wannier.gauge import GaugeOutput
from mlsmwf_hpc.wannier.model_check import BuiltChannel, CheckRules, model_quality
from mlsmwf_hpc.wannier.quality import Quality
from mlsmwf_hpc.wannier.real_space import build_model
from mlsmwf_hpc.wannier.reference_bands import ReferenceBands
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.wannier.windows import shifted
from mlsmwf_hpc.workflow.windows import chosen_windows


@dataclass(frozen=True)
class ModelOutput:
    """What the stage `model` stores: the one model of each spin channel, what it leaves out, and its checks."""

    channels: list[ChannelModel]
    fermi_level: float | None
    """The source's Fermi level in Ha, if it has one."""
    outside: Totals
    """The sums over the occupied states that the Wannier subspace leaves out."""
    quality: Quality | None
    """None for an exact model."""
    file_warnings: list[str] | None = None
    """The warnings on the source's files. A run that reuses the model does not read those."""
    orbital_doubts: list[str] | None = None
    """Those that concern only a deck which chooses among the orbitals."""
    pairing: Pairing | None = None
    """How the spinors of the source's files pair."""


def crystal_model(problem: Problem, output: ModelOutput) -> CrystalModel:
    """A model with all that its properties need to know of the problem."""
    if isinstance(problem, StoresStates):
        problem = problem.with_pairing(output.pairing)
    material = replace(problem.material, electrons=problem.header.electrons, fermi_level=output.fermi_level)
    if material.orbitals and output.orbital_doubts:
        material = replace(material, orbitals=material.orbitals.doubted(output.orbital_doubts))
    return CrystalModel(
        **vars(material),
        channels=output.channels,
        outside=output.outside,
        quality=output.quality,
        is_from_hoppings=isinstance(problem, HasExactModel),
        has_cut_bands=isinstance(problem, StoresStates),
    )


def compute_model(
    problem: Problem,
    share: Share,
    channels: list[MeshStates],
    gauges: GaugeOutput,
    off_mesh: ReferenceBands,
    fermi_level: float | None,
) -> ModelOutput:
    """Build the model of each channel in its gauge, and hold it against the source's bands. Rank 0 calls it."""
    header, settings, form, origin = problem.header, problem.wannier, problem.wannier_defaults.form, fermi_level or 0.0
    assert settings is not None
    form = form if settings.replicas is None else replace(form, has_replicas=settings.replicas)
    has_trials, built = not isinstance(problem, StoresStates) or problem.has_trials, []
    for states, gauge, direct in zip(channels, gauges.channels, off_mesh.energies.swapaxes(0, 1), strict=True):
        centres = gauge.spread.centres
        model = build_model(header.crystal.lattice, share, states, gauge.matrices, centres, form, has_trials)
        built.append(BuiltChannel(states, gauge, model, off_mesh.points, direct))
    rules = CheckRules(
        windows=chosen_windows(problem, channels, origin),
        fermi_level=fermi_level,
        k_rotations=header.symmetry.k_rotations[header.keeps_channel],
        symmetry_points=settings.check_points,
        is_from_hoppings=isinstance(problem, HasExactModel),
        has_states_above=header.has_states_above,
        exact_states=header.exact_states,
        is_repairable=isinstance(problem, MakesChoices),
        left_out=header.left_out and shifted(header.left_out, origin),
    )
    outside = sums_outside(channels, [gauge.matrices for gauge in gauges.channels], origin, header.spin_factor)
    output = ModelOutput([channel.model for channel in built], fermi_level, outside, model_quality(built, rules))
    if not isinstance(problem, StoresStates):
        return output
    pairing = problem.read_pairing()
    return replace(
        output, orbital_doubts=problem.with_pairing(pairing).orbital_doubts(channels) or None, pairing=pairing
    )
