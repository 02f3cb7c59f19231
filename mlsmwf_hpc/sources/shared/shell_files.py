"""From a shell's file to its poles."""

from dataclasses import dataclass, field

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, in_basis
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.shell_file_keys import USUAL_TOLERANCE, ShellFileKeys
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.fitting.pole_fit import fit_matsubara
from mlsmwf_hpc.fitting.real_axis import fit_real_axis
from mlsmwf_hpc.fitting.samples import PoleFit, Samples
from mlsmwf_hpc.formats.hdf5 import record_digest
from mlsmwf_hpc.formats.self_energy import read_self_energy
from mlsmwf_hpc.formats.self_energy.stored import MATSUBARA, ReadingOptions, StoredSelfEnergy
from mlsmwf_hpc.moments.pole_sum import PoleSum
from mlsmwf_hpc.sources.shared.reading import blaming
from mlsmwf_hpc.sources.shared.shell_entries import NO_ENTRY, Assignment
from mlsmwf_hpc.sources.shared.shell_entries import ShellLayout as ShellLayout
from mlsmwf_hpc.sources.shared.shell_level import zero_of_run
from mlsmwf_hpc.sources.shared.shell_samples import distinct_blocks, spin_average
from mlsmwf_hpc.units import EV, MEV

LARGEST_SHIFT = 10 * EV


@dataclass(frozen=True)
class FileSelfEnergy:
    """The self-energy that a file gives to a shell, with all that there is to say about it."""

    poles: PoleSum
    """Between the shell's spins × n orbitals, without the double counting."""
    chemical_potential: float
    """What the file's run has subtracted from all bands, in Ha, if the deck fixes the Fermi level. Or else zero."""
    fits: dict[str, PoleFit]
    """Each distinct fit, by the orbitals that it is for."""
    digests: list[str]
    taken: dict[str, str]
    """What was taken from the file, as items for the log."""
    warnings: list[str]


def read_shell_file(deck: Deck, key: str, keys: ShellFileKeys, layout: ShellLayout) -> FileSelfEnergy:
    """Read, check and fit the file of the shell at a dotted key, such as `moments.shells[0]`."""
    path = deck.path.parent / (keys.file or "")
    options = ReadingOptions(keys.axis, keys.dataset, keys.impurity, keys.error_columns or 0, bool(keys.matrix))
    if layout.spins == 1 and len(set(keys.double_counting or ())) > 1:
        raise deck.error(f"{key}.double_counting", "↑ and ↓ differ, and the model has no spin. Give one value.")
    with blaming(deck, f"{key}.file"):
        file = read_self_energy(path, options).scaled(keys.unit or EV)
        reading = _FileToPoles(file, keys, layout)
        try:
            poles, fits, level = reading.fitted(getattr(deck.settings.source, "fermi_energy", None))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    taken = {"file": f"{path}: {file.form}", **file.details, **reading.taken}
    warnings = [f"{deck.where(f'{key}.file')}: {path}: {text}" for text in (*file.warnings, *reading.warnings)]
    # An archive holds much else, and grows with each iteration. So only what was read from it counts.
    return FileSelfEnergy(poles, level, fits, [record_digest(file)], taken, warnings)


@dataclass
class _FileToPoles:
    """The steps from the content of a file, in Ha, to a shell's poles. Each notes what it has taken."""

    file: StoredSelfEnergy
    keys: ShellFileKeys
    layout: ShellLayout
    taken: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def tolerance(self) -> float:
        """The largest error of a fit, in Ha."""
        return self.keys.tolerance or USUAL_TOLERANCE

    @property
    def is_matsubara(self) -> bool:
        return (self.file.axis or self.keys.axis) == MATSUBARA

    @property
    def is_plain(self) -> bool:
        """Whether the file has nothing but Σ by its definition, so that what it lacks needs no warning."""
        return self.file.form.startswith("plain")

    def fitted(self, fermi_energy: float | None) -> tuple[PoleSum, dict[str, PoleFit], float]:
        """The shell's self-energy, its distinct fits, and what is to be subtracted from all bands."""
        self._note_frequencies()
        assignment = Assignment.of(self.file, self.layout, self.keys.columns)
        self._note_entries(assignment)
        values = assignment.matrices(self.file.values) - self._double_counting(assignment)
        errors = None if self.file.errors is None else assignment.matrices(self.file.errors)
        samples, names = self._without_tail(Samples(self.file.frequencies, values, errors)), assignment.names
        if len(names) > self.layout.spins * len(self.layout.names):
            (samples, deviation), names = spin_average(samples, self.is_matsubara, self.tolerance), self.layout.names
            self.taken["spins"] = f"averaged, as both are within {deviation / MEV:.2g} meV of their mean"
        level = self._chemical_potential(fermi_energy)
        poles, fits = self._fit_blocks(samples, names)
        self._check_shift(poles, level)
        return poles if assignment.basis is None else poles.on(assignment.basis), fits, level

    def _without_tail(self, samples: Samples) -> Samples:
        if (highest := self.keys.highest_frequency) is None:
            return samples
        if not (is_kept := np.abs(samples.frequencies) <= highest).any():
            raise InputError("none of its frequencies is below 'highest_frequency'.")
        self.taken["frequencies"] += f", of which the {is_kept.sum()} up to {highest / EV:g} eV are used"
        errors = None if samples.errors is None else samples.errors[is_kept]
        return Samples(samples.frequencies[is_kept], samples.values[is_kept], errors)

    def _note_frequencies(self) -> None:
        known, given, frequencies = self.file.axis, self.keys.axis, self.file.frequencies / EV
        if not (known or given):
            raise InputError("it does not say which axis it is on. Add 'axis: matsubara' or 'axis: real'.")
        if known and given and known != given:
            raise InputError(f"it is on the axis '{known}', and the key 'axis' says '{given}'.")
        beta = self.file.beta and self.file.beta * EV
        if self.is_matsubara and not beta and frequencies[-1] > 0:
            beta = np.pi / frequencies[frequencies > 0][0]
        self.taken["frequencies"] = (
            f"{len(frequencies)} {'Matsubara' if self.is_matsubara else 'real'}, "
            f"from {frequencies[0]:.5g} to {frequencies[-1]:.5g} eV{f', β = {beta:.5g}/eV' if beta else ''}"
        )

    def _note_entries(self, assignment: Assignment) -> None:
        self.taken["entries"] = assignment.text
        if (lost := assignment.largest_lost) > self.tolerance:
            self.warnings.append(f"elements of up to {lost / EV:.3g} eV join the shell to entries that it leaves out.")
        if assignment.is_off_axis and not self.file.is_matrix:
            self.warnings.append(
                "its entries go to the source's own spinors, which do not point along the magnetisation axis. "
                "If they are for ↑ and ↓ along that axis, give 'columns' a list for each."
            )

    def _double_counting(self, assignment: Assignment) -> Complex:
        """What is to be subtracted (N, N) between the assignment's states."""
        own = None if self.file.double_counting is None else assignment.matrices(self.file.double_counting)
        is_taken, size = assignment.entries != NO_ENTRY, len(assignment.entries)
        own_text = "" if own is None else _range_text(own.diagonal().real[is_taken])
        if (given := self.keys.double_counting) is not None:
            text = (
                _range_text(np.array(given))
                if given[0] == given[1]
                else "{:.4f} ↑, {:.4f} ↓ eV".format(*np.array(given) / EV)
            )
            self.taken["double counting"] = f"{text}, from the deck" + f", and not the file's {own_text}" * bool(
                own_text
            )
            matrix = np.diag(np.repeat(given, len(self.layout.names))[:size])
            turned = matrix if assignment.basis is None else in_basis(matrix, assignment.basis)
            return turned * np.outer(is_taken, is_taken)
        self.taken["double counting"] = f"{own_text}, from the file" if own_text else "zero, as the file has none"
        if own is None and not self.is_plain:
            self.warnings.append("it has no double counting. Give the run's as 'double_counting', or 0 if it had none.")
        return np.zeros((size, size)) if own is None else own

    def _chemical_potential(self, fermi_energy: float | None) -> float:
        level, own = self.keys.chemical_potential, self.file.chemical_potential
        if fermi_energy is None:
            self.taken["chemical potential"] = "none is taken, as the electrons set the Fermi level"
            if level is not None:
                self.warnings.append("'chemical_potential' has no effect without source.fermi_energy.")
            return 0.0
        if level is not None:
            origin = "from the deck" + ("" if own is None else f", where the file has {own / EV:.4f} eV")
        elif own is not None:
            zero = zero_of_run(own, self.file.uncorrelated_level, fermi_energy)
            scale = "is on the source's scale" if zero else "counts from the Fermi energy already"
            level, origin = own - zero, f"from the file's {own / EV:.4f} eV, which {scale}"
        else:
            self.taken["chemical potential"] = "source.fermi_energy, as the file has none"
            if not self.is_plain:
                self.warnings.append(
                    "it has no chemical potential. Give the run's as 'chemical_potential', measured from "
                    "source.fermi_energy, or give source.electrons in place of that."
                )
            return 0.0
        total = f"{(fermi_energy + level) / EV:.4f} eV, which is source.fermi_energy and {level / EV:+.4f} eV"
        self.taken["chemical potential"] = f"{total} {origin}"
        return level

    def _fit_blocks(self, samples: Samples, names: list[str]) -> tuple[PoleSum, dict[str, PoleFit]]:
        """The self-energy between all states, and a fit for each distinct block of states that are coupled."""
        parts, order, fits = [], [], {}
        for block, copies in distinct_blocks(samples):
            label = ", ".join(" + ".join(names[row] for row in rows) for rows in copies)
            poles = PoleSum.of_one_orbital(0, [], [])
            if block.values.any():
                fits[label] = fit = self._fit(block, label)
                self.taken[f"fit {len(fits)}"], poles = f"{label}: {_fit_text(fit)}", fit.poles
            parts += [poles] * len(copies)
            order += [row for rows in copies for row in rows]
        return PoleSum.side_by_side(parts).on(np.eye(len(names))[:, order]), fits

    def _fit(self, block: Samples, label: str) -> PoleFit:
        try:
            if self.is_matsubara:
                fit = fit_matsubara(block, self.tolerance)
            else:
                fit = fit_real_axis(block, self.tolerance, 1 / self.file.beta if self.file.beta else None)
        except InputError as error:
            raise InputError(f"for {label}: {error}") from None
        self.warnings.extend(f"for {label}: {text[0].lower()}{text[1:]}" for text in fit.warnings)
        return fit

    def _check_shift(self, poles: PoleSum, level: float) -> None:
        """Warn if Σ is far from the chemical potential. That at ω = 0 alone may be so in a Mott insulator."""
        shifts = [np.abs(np.linalg.eigvalsh(matrix) - level).max() for matrix in (poles.at_fermi_level, poles.static)]
        if min(shifts) > LARGEST_SHIFT:
            self.warnings.append(
                f"it moves the shell by {shifts[0] / EV:.1f} eV at the Fermi level. "
                "Check 'double_counting', 'chemical_potential' and 'unit'."
            )


def _fit_text(fit: PoleFit) -> str:
    poles, count = fit.poles, len(np.unique(fit.poles.energies))
    weights, rates, shifts = map(np.linalg.eigvalsh, (poles.quasiparticle_weight, poles.rate, poles.at_fermi_level))
    return (
        f"{count} pole{'s' * (count != 1)}, error {fit.error / MEV:.2g} meV, Z {_range_text(weights, 1, '', 3)}, "
        f"rate {_range_text(np.abs(rates), MEV, ' meV', 1)}, Σ(0) {_range_text(shifts)}"
    )


def _range_text(values: Real, unit: float = EV, name: str = " eV", digits: int = 4) -> str:
    """The lowest and the highest of some values, or one number if they look the same."""
    ends = dict.fromkeys(f"{end / unit:z.{digits}f}" for end in (values.min(), values.max()))
    return " to ".join(ends) + name
