"""The files of one seedname of Wannier90: finding them, and reading the states that they hold."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.text import COMPRESSED_ENDINGS, existing
from mlsmwf_hpc.formats.wannier90 import matrices
from mlsmwf_hpc.formats.wannier90.win import Win, read_win
from mlsmwf_hpc.wannier.consistency import projection_coherence, spin_mismatch
from mlsmwf_hpc.wannier.states import MeshStates

# Exact states give 0, and unrelated phases 0.6 to 1. A model whose two spins lie at different points gives a little.
DOUBTFUL_SPIN_MISMATCH = 0.05
LARGEST_SPIN_MISMATCH = 0.3
LEAST_COHERENCE = 0.5
# On fewer, unrelated phases can add up by chance.
POINTS_FOR_COHERENCE = 16


@dataclass(frozen=True)
class Seed:
    """The files of one seedname: a whole calculation, or one channel of a collinear one."""

    stem: Path
    """The path without an ending."""
    win: Win
    files: dict[str, Path]
    """The files that are read, by ending."""
    stencil: Stencil


def read_seed(stem: Path, has_gauge: bool, needs_energies: bool, needs_trials: bool = False) -> Seed:
    """Reads the .win, the .nnkp and the start of the .mmn. Isolated bands can be localised without a .eig.

    A given gauge needs no .amn, unless the trial orbitals are needed for themselves.
    """
    files = found_files(stem, "nnkp", "eig") | _required(stem, "win")
    win = read_win(files["win"], files.get("nnkp"), minimises=not has_gauge)
    files |= _required(stem, "mmn", *["amn"] * ((needs_trials or not has_gauge) and not win.uses_bloch_phases))
    if needs_energies or (win.bands > win.functions and not has_gauge):
        files |= _required(stem, "eig")
    return Seed(stem, win, files, matrices.read_stencil(files["mmn"], win))


def found_files(stem: Path, *endings: str) -> dict[str, Path]:
    """The files STEM.ENDING that exist, plain or compressed, by ending."""
    return {ending: path for ending in endings if (path := existing(Path(f"{stem}.{ending}")))}


def newest_checkpoint(stem: Path) -> Path:
    """The newer of a seedname's .chk and .chk.fmt. It is an error if there is neither."""
    found = found_files(stem, "chk", "chk.fmt") or _required(stem, "chk")
    return max(found.values(), key=lambda path: path.stat().st_mtime)


def read_seed_states(seed: Seed, stencil: Stencil, axis: Real | None, polarization: int) -> MeshStates:
    """The energies, overlaps, projections and spin of a seedname's states on the whole mesh.

    `axis` (3,) is the direction of the moment of spinors. Without a .spn all states have `polarization`: +1, −1 or 0.
    """
    win, files = seed.win, seed.files
    overlaps = matrices.read_overlaps(files["mmn"], win, stencil)
    identity = np.tile(np.eye(win.bands, dtype=complex), (win.mesh.size, 1, 1))
    energies = matrices.read_energies(files["eig"], win) if "eig" in files else np.zeros(identity.shape[:2])
    operators = {"pauli": matrices.read_spin(files["spn"], win)} if "spn" in files else {}
    return MeshStates(
        energies=energies,
        overlaps=overlaps,
        projections=matrices.read_projections(files["amn"], win) if "amn" in files else identity[..., : win.functions],
        vectors=identity[:, None],
        energy_zeros=np.zeros((win.mesh.size, 1)),
        first_moment=energies[:, None] * identity,
        polarization=-np.tensordot(operators["pauli"], axis, axes=(1, 0))
        if operators and axis is not None
        else polarization * identity,
        anchors=identity[:, :0, :0],
        operators=operators,
    )


def examine_spin(seed: Seed, stencil: Stencil, states: MeshStates) -> list[str]:
    """Refuses a .spn that cannot be of these states, and gives a warning where part of it does not fit."""
    if "spn" not in seed.files:
        return []
    path, pauli = seed.files["spn"], states.operators["pauli"]
    remedy = "Write both in one run of the interface, or remove the .spn if no spin is needed."
    if (is_empty := ~pauli.any(axis=(1, 2, 3))).any():
        raise InputError(f"{path} holds only zeros at k-point {seed.win.rows[is_empty].min() + 1}. {remedy}")
    if (largest := np.abs(pauli).max()) > matrices.LARGEST_MATRIX_ELEMENT:
        raise InputError(f"{path} has an element of size {largest:.3g}, and those of σ cannot exceed one. {remedy}")
    mismatch = spin_mismatch(stencil, states.overlaps, pauli)
    evidence = (
        f"of the same states as {seed.files['mmn'].name}: the spin must commute with the overlaps, and "
        f"{min(mismatch, 1):.0%} of it does not. Every diagonalisation gives other phases. {remedy}"
    )
    if mismatch > LARGEST_SPIN_MISMATCH:
        raise InputError(f"{path} is not {evidence}")
    return [f"{path} may not be {evidence}"] if mismatch > DOUBTFUL_SPIN_MISMATCH else []


def projection_warnings(seed: Seed, stencil: Stencil, states: MeshStates) -> list[str]:
    """A warning if the .amn does not describe localised orbitals in the states of the .mmn."""
    if "amn" not in seed.files or stencil.mesh.size < POINTS_FOR_COHERENCE:
        return []
    if (coherence := projection_coherence(stencil, states.overlaps, states.projections)) > LEAST_COHERENCE:
        return []
    return [
        f"{seed.files['amn']} does not describe localised orbitals in the states of {seed.files['mmn'].name} "
        f"(coherence {coherence:.2f} of 1), so the minimisation starts as if at random. If the two files are of "
        "different runs, write both in one."
    ]


def _required(stem: Path, *endings: str) -> dict[str, Path]:
    found = found_files(stem, *endings)
    for ending in (ending for ending in endings if ending not in found):
        raise InputError(f"{stem}.{ending}: No such file, and none with {', '.join(COMPRESSED_ENDINGS)} added.")
    return found
