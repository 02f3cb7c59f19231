"""The stage of the gauge: found by minimisation, or read from the files in which Wannier90 has stored it."""

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.wannier90.checkpoint import read_checkpoint
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.runtime.checkpoints import Stage
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.wannier.gauge import GaugeOutput, GaugeRules, find_gauge, given_gauge, projected_gauge
from mlsmwf_hpc.wannier.share import Share
from mlsmwf_hpc.wannier.states import MeshStates
from mlsmwf_hpc.workflow.minimise import Minimiser
from mlsmwf_hpc.workflow.windows import filter_of, selections

BEFORE_SHELLS = (
    " The shells are added after the gauge, so wannier.gauge_file takes that of the states without them. "
    "Export those with --set moments.shells=null."
)


def compute_gauge(
    problem: Problem, runner: Runner, stage: Stage[GaugeOutput], share: Share, channels: list[MeshStates], level: float
) -> GaugeOutput:
    """Minimise the spread of each channel, with windows from the Fermi level in Ha.

    All of the runner's ranks take part. The states and the result are those of rank 0.
    """
    header, settings, defaults = problem.header, problem.wannier, problem.wannier_defaults
    assert settings is not None
    digests = runner.world.from_root(lambda: [states.digest for states in channels])
    minimiser = Minimiser(runner, stage, settings, share, digests)
    selected = runner.world.from_root(lambda: selections(problem, share.stencil, channels, level))
    rules = GaugeRules(
        lattice=header.crystal.lattice,
        guides=header.function_centres if defaults.knows_centres else None,
        representation=header.representation(share.stencil.mesh) if settings.symmetry else None,
        disentangles=defaults.disentangles,
        localises=defaults.localises and not problem.pins_functions,
        keeps_orbitals=defaults.keeps_orbitals,
        energy_filter=runner.world.from_root(lambda: filter_of(problem, channels, level)),
    )
    pairs = zip(channels, selected, strict=True)
    return GaugeOutput([find_gauge(minimiser, share, *pair, rules, runner.log) for pair in pairs], digests)


def read_gauge(problem: Problem, log: Messages, share: Share, channels: list[MeshStates]) -> GaugeOutput:
    """The gauge of each channel from the problem's .chk files, which must belong to these states."""
    header, lattice, gauges = problem.header, problem.header.crystal.lattice, []
    hint = BEFORE_SHELLS if problem.shells and problem.wannier and problem.wannier.gauge_file else ""
    for path, states in zip(problem.gauge_files, channels, strict=True):
        log.item("gauge", path)
        try:
            stored = read_checkpoint(path, lattice, share.stencil, header.states, header.functions)
        except InputError as error:
            raise InputError(f"{error}{hint}") from None
        try:
            gauge = given_gauge(lattice, share, states.overlaps, stored.matrices, stored.diagonal_overlaps)
        except InputError as error:
            raise InputError(f"{path} {error}{hint}") from None
        gauges.append(projected_gauge(lattice, share, states, gauge) if problem.pins_functions else gauge)
    return GaugeOutput(gauges, [states.digest for states in channels])
