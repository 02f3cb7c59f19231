"""A deck that names a moment file: its checks and its problem."""

from dataclasses import dataclass, replace
from typing import Any

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.deck.moment_keys import MOST_POLES
from mlsmwf_hpc.deck.requests import Faults, turning_moment
from mlsmwf_hpc.deck.rules import refuse
from mlsmwf_hpc.deck.schema import Wannier
from mlsmwf_hpc.deck.sections import defaults_of, listed_values_for
from mlsmwf_hpc.deck.shell_keys import ShellGroup
from mlsmwf_hpc.deck.values import AUTO
from mlsmwf_hpc.formats.moment_file.reader import open_moment_file
from mlsmwf_hpc.protocols import Messages
from mlsmwf_hpc.sources.moment_file.adapter import Contents, MomentFileAdapter
from mlsmwf_hpc.sources.moment_file.header import read_header
from mlsmwf_hpc.sources.moment_file.keys import MomentFileKeys
from mlsmwf_hpc.sources.moment_file.orbitals import file_orbitals
from mlsmwf_hpc.sources.shared.capabilities import ComputesMoments
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.sources.shared.keys import PrecisionKeys
from mlsmwf_hpc.sources.shared.problem import Footprint, GroundState
from mlsmwf_hpc.sources.shared.reading import blaming, digest, resolution_warnings, with_deck_atoms

RESOLUTION_SAMPLES = 3
# So many keys of the source entered the fingerprints of version 0.1.0.
RELEASED_KEYS = 1


@dataclass(frozen=True)
class MomentFileProblem(ComputesMoments):
    """A deck whose moment file has been opened and checked. The file gives the mesh and the trial orbitals."""

    contents: Contents
    file_digest: str

    @property
    def wannier(self) -> Wannier:
        return self.deck.settings.wannier or defaults_of(Wannier)

    @property
    def identity(self) -> tuple[Any, ...]:
        keys = listed_values_for(replace(self.deck.settings.source, file=self.file_digest), "moments", RELEASED_KEYS)
        return *keys, self.header.poles, self.contents.precision

    def adapter(self, ground_state: GroundState) -> MomentFileAdapter:
        return MomentFileAdapter(self.contents, self.header)

    def describe(self, log: Messages) -> None:
        log.item("moment file", self.contents.path)
        log.item("spin, operators", f"{self.header.spin}; {', '.join(self.header.operators) or 'no operators'}")

    def footprint(self) -> Footprint:
        return Footprint(functions=len(self.contents.columns) * self.header.basis_states**2)


def read_moment_file_problem(deck: Deck, source: MomentFileKeys) -> MomentFileProblem:
    """Check the deck against its moment file, of which it reads the small datasets and a few k-points."""
    refuse(deck, source.filling_faults())
    path, settings = deck.path.parent / source.file, deck.settings
    with blaming(deck, "source.file"), open_moment_file(path) as file:
        contents, header = read_header(file, path, source.symmetry)
        notices = [f"{path}: dataset {name} is not part of the layout, and has no effect." for name in file.unknown]
    refuse(deck, _faults(deck, source, header))
    if source.electrons or source.fermi_energy is not None:
        header = replace(header, electrons=source.electrons, fermi_level=source.fermi_energy)
    header = replace(
        header,
        crystal=with_deck_atoms(deck, header.crystal),
        poles=settings.moments.poles or header.poles,
        check_points=header.check_points[: (settings.wannier or defaults_of(Wannier)).check_points],
    )
    contents = replace(contents, precision=settings.group(PrecisionKeys).precision or contents.precision)
    assert header.stencil is not None
    points = header.stencil.points()[:: max(1, header.stencil.mesh.size // RESOLUTION_SAMPLES)]
    remedy = "Measure them from an energy_zero inside the spectrum, or use fewer poles."
    adapter = MomentFileAdapter(contents, header)
    samples = [adapter.basis(point, 0) for point in points]
    warnings = [text for sample in samples for text in resolution_warnings(sample.moments, remedy)]
    header = replace(header, orbitals=file_orbitals(header, samples))
    return MomentFileProblem(deck, header, notices, contents, digest(path), warnings=tuple(warnings[:1]))


def _faults(deck: Deck, source: MomentFileKeys, header: Header) -> Faults:
    settings, wannier = deck.settings, deck.settings.wannier
    assert header.stencil is not None
    if (settings.moments.poles or 0) > header.poles:
        yield "moments.poles", f"the file has the moments of {header.poles} only."
    if (settings.moments.poles or header.poles) > MOST_POLES:
        yield (
            "source.file",
            f"{source.file} has the moments of {header.poles} poles, and {MOST_POLES} is the limit. "
            f"Set moments.poles to {MOST_POLES} or fewer.",
        )
    if wannier and wannier.mesh not in (None, AUTO, header.stencil.mesh.shape):
        yield "wannier.mesh", f"the file's mesh is {header.stencil.mesh}. Remove this key."
    if source.electrons and source.electrons > header.capacity:
        yield "source.electrons", f"the file's basis holds only {header.capacity}."
    for name in turning_moment(settings.properties):
        yield f"properties.{name}", "a moment file holds one axis. Use properties.torque with a file for each."
    if "moment_file" in settings.export and not settings.group(ShellGroup).shells:
        yield "export.moment_file", "the source is a moment file already."
    levels = (source.electrons, source.fermi_energy, header.electrons, header.fermi_level)
    has_windows = wannier and (wannier.given_frozen_window or wannier.outer_window)
    if all(level is None for level in levels) and (has_windows or header.functions < header.states):
        yield "source", "choosing among the states needs 'electrons' or 'fermi_energy', here or in the file."
