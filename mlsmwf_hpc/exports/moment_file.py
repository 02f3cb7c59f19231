"""Writing the pole states of the Wannier mesh back as the moments and basis overlaps that they came from."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlsmwf_hpc.arrays import Complex, dagger, from_spectrum
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.deck.moment_keys import MOST_POLES
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.exports.shared.base import BuiltModel, BuiltSizes, Export
from mlsmwf_hpc.exports.shared.shell_moments import largest_miss, poles_to_hold
from mlsmwf_hpc.exports.shared.shell_states import point_overlaps, states_on_mesh
from mlsmwf_hpc.formats.moment_file.layout import OPERATOR_UNITS, ROUNDINGS
from mlsmwf_hpc.formats.moment_file.writer import write_moment_file
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.interpolation.fourier import FourierSeries
from mlsmwf_hpc.moments.poles import Poles
from mlsmwf_hpc.needs import COMPLEX, Need
from mlsmwf_hpc.output.ownership import OutputFolder
from mlsmwf_hpc.output.report import OutputFile, Report
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.runtime.checkpoints import Plan
from mlsmwf_hpc.runtime.parallel_file import write_errors
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.units import ANGSTROM, EV, MEV
from mlsmwf_hpc.wannier.reference_bands import ReferenceBands
from mlsmwf_hpc.wannier.states import MeshStates

MOMENT_FILE_NAME = "moments.h5"
# The moments of shells are solved again at so many k-points, with the precision that the reader grants them.
CHECKED_POINTS, PRECISION = 30, ROUNDINGS * float(np.finfo(float).eps)
LARGE_MISS = 1 * MEV


@dataclass(frozen=True)
class MomentFileExport(Export):
    """The moments, overlaps and operators on the Wannier mesh, as a moment file."""

    name, place, meaning = "moment_file", 10, "Whether to write `moments.h5`, which a `moment_file` source reads."
    files = (OutputFile(MOMENT_FILE_NAME, "An exported moment file. Later runs replace it only if they export too."),)
    file_pattern, is_kept, needs_states = r"moments\.h5", True, True

    def faults(self, problem: Problem) -> Faults:
        yield from super().faults(problem)
        if (poles := _poles_of(problem)) > MOST_POLES:
            yield (
                "export.moment_file",
                f"the shells need the moments of {poles} poles, and {MOST_POLES} is the limit. Take fewer poles or a "
                "larger tolerance. model.h5 and export.hoppings hold any number.",
            )

    def file_names(self, problem: Problem) -> list[str]:
        return [MOMENT_FILE_NAME]

    def gather(self, problem: Problem, built: BuiltModel, runner: Runner, plan: Plan) -> Any:
        return built.model if problem.shells else (built.states, built.direct, built.model)

    def write(self, problem: Problem, gathered: Any, folder: OutputFolder, report: Report) -> None:
        datasets = _with_shells(problem, gathered, report.log) if problem.shells else _datasets(problem, *gathered)
        path = folder.path / MOMENT_FILE_NAME
        with write_errors(path), folder.writing(MOMENT_FILE_NAME) as (draft,):
            write_moment_file(draft, **{name: values for name, values in datasets.items() if values is not None})
        report.log.item("moment file", f"{path}, {path.stat().st_size / 1e6:.1f} MB")

    def cost(self, problem: Problem, sizes: BuiltSizes) -> Need:
        header, stencil = problem.header, problem.header.stencil
        assert stencil is not None
        basis, operators = header.basis_states, set(header.operators)
        if problem.shells:
            basis, operators = header.functions, operators | {"position"}
        matrices = 2 * _poles_of(problem) - 1 + len(stencil.steps) + 3 * len(operators)
        size = COMPLEX * header.channels * stencil.mesh.size * basis * (matrices * basis + len(header.trials.names))
        return Need("export.moment_file", sizes.keys, sizes.states + 2 * size, files=size, names=(MOMENT_FILE_NAME,))


def _poles_of(problem: Problem) -> int:
    """The P of the file. Shells may need more than the model's, which is a mean over the orbitals of each."""
    if problem.correlations is None:
        return (problem.shells or problem.header).poles
    return max(poles_to_hold(channel) for channel in problem.correlations.by_channel)


def _by_channel(arrays: Iterable[Complex]) -> Complex:
    """The arrays of two spin channels stacked, or that of the only one."""
    first, *others = arrays
    return np.array([first, *others]) if others else first


def _datasets(
    problem: Problem, channels: list[MeshStates], direct: ReferenceBands, model: CrystalModel
) -> dict[str, Any]:
    """The arguments of `write_moment_file`, in eV and Å. Those that the source lacks are None."""
    header, stencil = problem.header, problem.header.stencil
    assert stencil is not None
    zero, trials = float(channels[0].energy_zeros[0, 0]), len(header.trials.names)
    units = EV ** np.arange(1, 2 * header.poles)[:, None, None]

    return _small_datasets(header, stencil) | {
        "energy_zero": zero / EV,
        "fermi_energy": None if model.fermi_level is None else model.fermi_level / EV,
        "moments": _by_channel(Poles(states.energies, states.vectors).powers(zero) / units for states in channels),
        "overlaps": _by_channel(_basis_overlaps(states, stencil) for states in channels),
        "projections": _by_channel(states.physical @ states.projections[..., :trials] for states in channels),
        "centres": (header.trials.centres if problem.wannier_defaults.knows_centres else model.channels[0].centres)
        / ANGSTROM,
        "check_k_points": direct.points if len(direct.points) else None,
        "check_moments": _by_channel(direct.moments.swapaxes(0, 1) / units) if len(direct.points) else None,
        **{
            name: _by_channel(states.operators[name] / OPERATOR_UNITS[name] for states in channels)
            for name in header.operators
        },
    }


def _with_shells(problem: Problem, model: CrystalModel, log: Messages) -> dict[str, Any]:
    """The same for a model with shells, whose physical functions are the basis and the trial orbitals.

    They count as points, and `position` has the rest of r. So the reader's least spread is that of these functions.
    """
    stencil, size, poles = problem.header.stencil, problem.header.functions, _poles_of(problem)
    assert stencil is not None
    orders, points, centres = np.arange(1, 2 * poles), stencil.points(), model.channels[0].centres[:size]
    channels, misses = [], []
    for channel in model.channels:
        energies, vectors = states_on_mesh(channel, stencil)
        energies, physical = energies - model.origin, vectors[:, :size]
        powers = np.stack([from_spectrum(energies**order, physical) for order in orders], axis=1)
        some = slice(None, None, max(1, len(points) // CHECKED_POINTS))
        misses.append(largest_miss(powers[some], PRECISION, energies[some], np.sum(np.abs(physical[some]) ** 2, 1)))
        operators = channel.operators | {"position": channel.position}
        channels.append(
            {
                "moments": powers / EV ** orders[:, None, None],
                "overlaps": np.tile(point_overlaps(channel.centres[:size], stencil), (len(points), 1, 1, 1)),
                "projections": np.tile(np.eye(size, dtype=complex), (len(points), 1, 1)),
                **{
                    name: FourierSeries(channel.cells, operator[..., :size, :size]).at(points) / OPERATOR_UNITS[name]
                    for name, operator in operators.items()
                },
            }
        )
    _report_miss(max(misses), poles, log)
    return _small_datasets(_header_of_functions(problem, model), stencil) | {
        "energy_zero": model.origin / EV,
        "fermi_energy": None if model.fermi_level is None else model.fermi_level / EV,
        "centres": centres / ANGSTROM,
        **{name: _by_channel(channel[name] for channel in channels) for name in channels[0]},
    }


def _report_miss(miss: float, poles: int, log: Messages) -> None:
    if miss < LARGE_MISS:
        log.item("moments with shells", f"P = {poles}, which give the poles to {miss / MEV:.1g} meV")
        return
    outcome = f"misplace some by {miss / MEV:.0f} meV" if np.isfinite(miss) else "give no spectrum"
    log.warning(
        f"export.moment_file: double precision is too little for the moments of {poles} poles, so those in "
        f"{MOMENT_FILE_NAME} {outcome}. Take fewer poles, or use model.h5. The results of this run are not affected."
    )


def _header_of_functions(problem: Problem, model: CrystalModel) -> Header:
    """The header with the electrons inside a model with shells, and with the symmetry that those keep."""
    header, trials, kept = problem.header, problem.header.trials, problem.kept_operations
    trials = replace(trials, matrices=trials.matrices[kept], cells=trials.cells[kept])
    if not problem.pins_functions:  # They may have been mixed, so only the identity is known to map them.
        is_identity = np.isclose(trials.matrices, np.eye(header.functions)).all(axis=(1, 2), keepdims=True)
        names = [f"function {n + 1}" for n in range(header.functions)]
        trials = replace(trials, names=names, matrices=trials.matrices * is_identity)
    capacity = header.spin_factor * header.channels * header.functions
    electrons = None if model.electrons is None else min(model.electrons_inside, capacity)
    return replace(header, electrons=electrons, symmetry=model.symmetry, trials=trials)


def _basis_overlaps(states: MeshStates, stencil: Stencil) -> Complex:
    """The overlaps (k, b, N, N) of the source's basis. The pole states are complete, so theirs hold these."""
    physical = states.physical
    pairs = enumerate(stencil.neighbours().T)
    return np.stack([physical @ states.overlaps[:, b] @ dagger(physical[ahead]) for b, ahead in pairs], axis=1)


def _small_datasets(header: Header, stencil: Stencil) -> dict[str, Any]:
    crystal, symmetry = header.crystal, header.symmetry
    return {
        "cell": crystal.lattice.vectors / ANGSTROM,
        "mesh": stencil.mesh.shape,
        "k_points": stencil.points(),
        "steps": stencil.steps,
        "spin": header.spin,
        "magnetization_axis": header.axis,
        "electrons": header.electrons,
        "orbital_names": header.trials.names,
        **({"elements": crystal.elements, "positions": crystal.positions} if crystal.elements else {}),
        "symmetry_rotations": symmetry.rotations,
        "symmetry_translations": symmetry.translations,
        "symmetry_reverses_time": symmetry.reverses_time.astype(int),
        "symmetry_swaps_spins": symmetry.swaps_spins.astype(int),
        "symmetry_matrices": header.trials.matrices,
        "symmetry_cells": header.trials.cells,
    }
