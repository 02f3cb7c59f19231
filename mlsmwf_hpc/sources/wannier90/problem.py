"""A deck that names the files of a Wannier90 calculation: its checks and its problem."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from mlsmwf_hpc.arrays import Window, unit_vector
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.requests import Faults
from mlsmwf_hpc.deck.rules import idle_notices, refuse
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.deck.sections import defaults_of, listed_values_for
from mlsmwf_hpc.deck.shell_keys import ShellGroup
from mlsmwf_hpc.deck.values import AUTO
from mlsmwf_hpc.formats.wannier90.matrices import cut_number_warnings
from mlsmwf_hpc.formats.wannier90.win import Win
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.sources.shared.capabilities import StoresStates
from mlsmwf_hpc.sources.shared.header import Header, Trials
from mlsmwf_hpc.sources.shared.problem import Footprint, WannierDefaults
from mlsmwf_hpc.sources.shared.reading import blaming, digest, orbital_choices, with_deck_atoms
from mlsmwf_hpc.sources.shared.self_energy import (
    given_self_energy,
    precision_notices,
    read_self_energy,
    self_energy_warnings,
)
from mlsmwf_hpc.sources.shared.spinor_pairs import Pairing
from mlsmwf_hpc.sources.wannier90.keys import Wannier90Keys
from mlsmwf_hpc.sources.wannier90.orbitals import read_pairing, seed_orbitals, site_warnings
from mlsmwf_hpc.sources.wannier90.origin import POSITION_FORMS, origin_warnings
from mlsmwf_hpc.sources.wannier90.seedname import (
    Seed,
    examine_spin,
    found_files,
    newest_checkpoint,
    projection_warnings,
    read_seed,
    read_seed_states,
)
from mlsmwf_hpc.sources.wannier90.spin import choose_spin, common_fermi_level, require_one_crystal
from mlsmwf_hpc.units import EV, MEV
from mlsmwf_hpc.wannier.consistency import has_kramers_pairs
from mlsmwf_hpc.wannier.real_space import ModelForm
from mlsmwf_hpc.wannier.states import MeshStates

# The text of an overlap, and its numbers before they are sorted, in complex numbers.
PARSING_PER_OVERLAP = 6
DEGENERATE = 0.1 * MEV
# So many keys of the source entered the fingerprints of version 0.1.0.
RELEASED_KEYS = 3


@dataclass(frozen=True)
class Wannier90Problem(StoresStates):
    """A deck whose seednames have been found and checked. The .win gives the cell, the mesh and the windows."""

    seeds: list[Seed]
    """The files of each spin channel."""
    file_digests: list[str]
    position_form: str
    """The form of the position matrix: `midpoint`, `postw90` or `postw90 invariant`."""
    is_spin_assumed: bool
    pairing: Pairing | None
    """How its spinors pair. None without spinors, and until the files have been read for that."""

    @property
    def wannier(self) -> Wannier:
        return self.deck.settings.wannier or defaults_of(Wannier)

    @property
    def identity(self) -> tuple[Any, ...]:
        axis = None if self.header.axis is None else self.header.axis.tolist()
        keys = replace(
            self.deck.settings.source, seedname=self.file_digests, spin=self.header.spin, magnetization_axis=axis
        )
        return listed_values_for(keys, "moments", RELEASED_KEYS)

    @property
    def pins_functions(self) -> bool:
        # A DMFT code has seen the functions of a checkpoint, and their numbers mean those.
        is_numbered = self.gauge_files and self.shells and all(shell.keys.functions for shell in self.shells.shells)
        return super().pins_functions and self.has_trials and not is_numbered

    @property
    def has_energies(self) -> bool:
        return all("eig" in seed.files for seed in self.seeds)

    @property
    def has_trials(self) -> bool:
        return all("amn" in seed.files for seed in self.seeds)

    @property
    def wannier_defaults(self) -> WannierDefaults:
        wins = [seed.win for seed in self.seeds]
        return WannierDefaults(
            outer_window=_shared([win.outer_window for win in wins]),
            frozen_window=_shared([win.frozen_window for win in wins]) or "none",
            disentangles=wins[0].disentangles,
            localises=wins[0].localises,
            keeps_orbitals=bool(self.late_self_energy and self.late_self_energy.tells_orbitals_apart),
            knows_centres=False,
            form=ModelForm(wins[0].uses_replicas, wins[0].replica_tolerance, self.position_form),
            sites=wins[0].sites,
            window_key="source.seedname",
        )

    def of_channel(self, channel: int) -> "Wannier90Problem":
        return replace(self, seeds=[self.seeds[channel]])

    def read_states(self, log: Messages, channel: int) -> MeshStates:
        seed, header = self.seeds[channel], self.header
        assert header.stencil is not None
        log.item("reading", ", ".join(path.name for name, path in seed.files.items() if name not in ("win", "nnkp")))
        return read_seed_states(seed, header.stencil, header.axis, (header.channels - 1) * (-1) ** channel)

    def examine(self, channels: list[MeshStates]) -> list[str]:
        stencil, warnings = self.header.stencil, []
        assert stencil is not None
        for seed, states in zip(self.seeds, channels, strict=True):
            warnings += examine_spin(seed, stencil, states) + projection_warnings(seed, stencil, states)
        # A mesh of two points along each axis lies where the space group alone can pair all levels.
        is_telling = self.is_spin_assumed and self.has_energies and max(stencil.mesh.shape) > 2
        if is_telling and has_kramers_pairs(channels[0].energies, DEGENERATE):
            warnings.append(
                f"All levels of {self.seeds[0].files['eig']} come in pairs, as those of spinors do, and each still "
                "counts twice, for both spins. Set 'spinors = true' in the .win, or else 'source.spin: none'."
            )
        return warnings

    def read_pairing(self) -> Pairing | None:
        if self.pairing or self.header.spin != "spinor":
            return self.pairing
        return read_pairing(self.seeds[0], next(iter(self.gauge_files), None))

    def with_pairing(self, pairing: Pairing | None) -> Self:
        if self.pairing or pairing is None:
            return self
        header = replace(self.header, orbitals=seed_orbitals(self.seeds, self.header, pairing))
        return replace(self, header=header, pairing=pairing)

    def orbital_doubts(self, channels: list[MeshStates]) -> list[str]:
        pairs = zip(self.seeds, channels, strict=True)
        return [text for seed, states in pairs for text in site_warnings(seed, self.header, states)]

    def model_warnings(self, channels: list[ChannelModel]) -> list[str]:
        return origin_warnings(self, channels)

    def projection_origin(self, channel: int) -> str:
        return str(self.seeds[channel].files.get("amn"))

    def describe(self, log: Messages) -> None:
        paths = [path for seed in self.seeds for path in seed.files.values()]
        log.item("Wannier90 files", ", ".join(path.name for path in (*paths, *self.gauge_files)))
        log.item("spin", self.header.spin)
        log.item("position matrix", POSITION_FORMS[self.position_form])

    def footprint(self) -> Footprint:
        stencil = self.header.stencil
        assert stencil is not None
        overlaps = 2 * len(stencil.steps) * stencil.mesh.size * self.header.basis_states**2
        return Footprint(reading=PARSING_PER_OVERLAP * overlaps)


def read_wannier90_problem(deck: Deck, source: Wannier90Keys) -> Wannier90Problem:
    """Check the deck against the files of its seednames, of which it reads the .win and the start of the .mmn."""
    refuse(deck, source.filling_faults())
    settings = deck.settings
    with blaming(deck, "source.seedname"):
        seeds = _read_seeds(deck, source)
        gauge_files = tuple(newest_checkpoint(seed.stem) for seed in seeds if source.gauge == "checkpoint")
        is_counted = source.electrons is not None or source.fermi_energy is not None
        fermi_level = source.fermi_energy if is_counted else common_fermi_level(seeds)
    choice, win = choose_spin(deck, source.spin, seeds), seeds[0].win
    has_spinors = choice.spin == "spinor"
    if has_spinors:
        seeds = [replace(seed, files=seed.files | found_files(seed.stem, "spn")) for seed in seeds]
    paths = [path for seed in seeds for path in seed.files.values()]

    names = [f"projection {n + 1}" for n in win.selected_projections or range(win.functions)]
    header = Header(
        crystal=with_deck_atoms(deck, win.crystal),
        spin=choice.spin,
        axis=unit_vector(source.magnetization_axis) if has_spinors else None,
        poles=1,
        basis_states=win.bands,
        operators=("pauli",) * ("spn" in seeds[0].files),
        electrons=source.electrons,
        fermi_level=fermi_level,
        symmetry=Symmetry.identity(),
        trials=Trials.without_symmetry(names, np.zeros((win.functions, 3))),
        stencil=seeds[0].stencil,
        check_points=np.zeros((0, 3)),
    )
    refuse(deck, _faults(deck, source, header))
    refuse(deck, _unknown_function_faults(deck, seeds))
    given = [deck.path.parent / name for name in (settings.wannier and settings.wannier.gauge_file) or ()]
    # Pairing the spinors reads large files. It waits for the model, unless the deck's choices must be checked now.
    gauge_file = next(iter([*gauge_files, *given]), None)
    pairing = read_pairing(seeds[0], gauge_file) if has_spinors and orbital_choices(deck) else None
    if pairing and gauge_file:
        refuse(deck, _turned_spin_faults(deck, seeds[0], gauge_file, pairing))
    header = replace(header, orbitals=seed_orbitals(seeds, header, pairing or Pairing(None)))
    notices, warnings = _notices(deck, header, seeds) + choice.notices, list(choice.warnings)
    for text in (_scissors_text(seed.win) for seed in seeds if seed.win.scissors_shift):
        is_affected = any(request.needs_true_energies for request in settings.properties.values())
        (warnings if is_affected else notices).append(text)
    warnings += [text for seed in seeds for text in cut_number_warnings(seed.files)]
    has_self_energy = given_self_energy(deck) or settings.moments.poles not in (None, 1)
    self_energy = read_self_energy(deck, win.functions, has_spinors, notices) if has_self_energy else None
    return Wannier90Problem(
        deck,
        header,
        notices,
        seeds=seeds,
        file_digests=[digest(path) for path in paths],
        position_form="midpoint" if source.position == "invariant" else win.position_form,
        is_spin_assumed=choice.is_assumed,
        pairing=pairing,
        gauge_files=gauge_files,
        late_self_energy=self_energy,
        warnings=(*warnings, *(self_energy_warnings(self_energy) if self_energy else ())),
    )


def _read_seeds(deck: Deck, source: Wannier90Keys) -> list[Seed]:
    settings = deck.settings
    wishes = [settings.properties, settings.export, given_self_energy(deck), settings.group(ShellGroup).shells]
    seeds = [
        read_seed(deck.path.parent / name.removesuffix(".win"), _has_gauge(deck), any(wishes), _names_sites(deck))
        for name in source.seedname
    ]
    if len(seeds) == 2:
        require_one_crystal(*seeds)
    return seeds


def _has_gauge(deck: Deck) -> bool:
    source, wannier = cast(Wannier90Keys, deck.settings.source), deck.settings.wannier
    return source.gauge == "checkpoint" or bool(wannier and wannier.gauge_file)


def _names_sites(deck: Deck) -> bool:
    return any(choice.site for choice in orbital_choices(deck))


def _shared(windows: list[Window | None]) -> Window | None:
    """The energies that the windows of all channels hold."""
    given = [window for window in windows if window]
    if len(given) < len(windows):
        return None
    lower, upper = max(window[0] for window in given), min(window[1] for window in given)
    return (lower, upper) if lower <= upper else None


def _notices(deck: Deck, header: Header, seeds: list[Seed]) -> list[str]:
    reason = {"spinor": "with spinors", "collinear": "with two seednames"}.get(header.spin)
    idle = {"source.spin": reason} if reason else {}
    if not header.operators and not (header.spin == "spinor" and orbital_choices(deck)):
        idle["source.magnetization_axis"] = "without a .spn file"
    idle |= dict.fromkeys(("wannier.symmetry", "wannier.check_points"), "with this source")
    first, last = seeds[0].win, seeds[-1].win
    is_numbered = any(choice.functions for choice in orbital_choices(deck))
    numbering = (
        "The deck names a site, so the .amn is read. The 'functions' of projections, and of shells if any shell has a "
        "site, are then its trial orbitals, and not the functions of the checkpoint."
    )
    differences = {
        "num_iter": first.localises != last.localises,
        "dis_num_iter": first.disentangles != last.disentangles,
        "use_ws_distance": first.uses_replicas != last.uses_replicas,
        "transl_inv": first.position_form != last.position_form,
    }
    return [
        *(text for seed in seeds for text in seed.win.notices),
        *(
            f"{last.where(name)}: {name} of {first.path.name} holds for both channels."
            for name, differs in differences.items()
            if differs
        ),
        *[numbering] * (is_numbered and _has_gauge(deck) and _names_sites(deck)),
        *idle_notices(deck, idle),
        *precision_notices(deck),
    ]


def _scissors_text(win: Win) -> str:
    return (
        f"{win.where('scissors_shift')}: scissors_shift is not applied, so the conduction bands lie "
        f"{win.scissors_shift / EV:g} eV lower than in postw90. To have it, add it to those bands in the .eig."
    )


def _faults(deck: Deck, source: Wannier90Keys, header: Header) -> Faults:
    settings, wannier = deck.settings, deck.settings.wannier
    assert header.stencil is not None
    if wannier and wannier.mesh not in (None, AUTO, header.stencil.mesh.shape):
        yield "wannier.mesh", f"mp_grid is {header.stencil.mesh}. Remove this key."
    if wannier and wannier.gauge_file and source.gauge == "checkpoint":
        yield "wannier.gauge_file", "give either this or 'gauge: checkpoint'."
    if source.electrons and source.electrons > header.capacity:
        yield "source.electrons", f"the bands in the files hold only {header.capacity}."
    has_level = header.electrons is not None or header.fermi_level is not None
    if wannier and (wannier.frozen_window not in (None, "none") or wannier.outer_window) and not has_level:
        yield "wannier", "the deck's windows are measured from the Fermi level. Give source.fermi_energy."
    if "wannier90" in settings.export and not settings.group(ShellGroup).shells:
        yield "export.wannier90", "the source is in that form already."
    if "moment_file" in settings.export and given_self_energy(deck):
        yield "export.moment_file", "the self-energy is added after the Wannier functions, so the file would lack it."


def _turned_spin_faults(deck: Deck, seed: Seed, gauge_file: Path, pairing: Pairing) -> Faults:
    """Shells by number lie on the checkpoint's functions, but take their spins from the .amn once that is read."""
    shells = deck.settings.group(ShellGroup).shells
    if not (shells and all(shell.functions for shell in shells) and pairing.pairs and "amn" in seed.files):
        return
    without_trials = replace(seed, files={ending: path for ending, path in seed.files.items() if ending != "amn"})
    finished = read_pairing(without_trials, gauge_file).pairs
    if not (finished and finished.agree_with(pairing.pairs)):
        yield (
            "moments.shells",
            f"they lie on the functions of {gauge_file.name}, which have other spins than the trial orbitals that a "
            "projection names by 'site'. Choose both by 'functions', or both by 'site'.",
        )


def _unknown_function_faults(deck: Deck, seeds: list[Seed]) -> Faults:
    if _has_gauge(deck) or not any(seed.win.uses_bloch_phases for seed in seeds):
        return
    for place, shell in enumerate(deck.settings.group(ShellGroup).shells or ()):
        if shell.file or len(shell.functions or ()) < seeds[0].win.functions:
            yield (
                f"moments.shells[{place}]",
                "this shell may tell the functions apart, and with use_bloch_phases nothing says which is which. "
                "Project on trial orbitals, or let Wannier90 minimise and use 'gauge: checkpoint'.",
            )
