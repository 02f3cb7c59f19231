"""What a plane-wave run has chosen, for the log and the results."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.output.report import Report
from mlsmwf_hpc.planewave.confined_atom import Shell
from mlsmwf_hpc.sources.planewave.choices import ModelChoices, OpenKeys
from mlsmwf_hpc.sources.planewave.survey import Survey
from mlsmwf_hpc.sources.shared.header import Header
from mlsmwf_hpc.units import MEV


def report_choices(deck: Deck, header: Header, survey: Survey, choices: ModelChoices, report: Report) -> None:
    """Log what each `auto` of the deck has become, and add it to the report."""
    log, is_open = report.log, OpenKeys.of(deck)
    report.add(semicore_states=choices.semicore_states, eigenstates=choices.eigenstates)
    if is_open.semicore_states:
        shells = f", the shells {_listed(survey.semicore_shells)}" * bool(choices.semicore_states)
        log.item("semicore_states", f"{choices.semicore_states}{shells}")
        for name, request in deck.settings.properties.items():
            if request.sums_filled_states and choices.semicore_states:
                log.line(f"NOTE: properties.{name} leaves out what the semicore states contribute.")
    if is_open.projections:
        chosen = survey.orbital_sets[choices.orbital_set]
        report.add(orbitals=[f"{shell.element} {shell.letter}" for shell in chosen.shells])
        radii = ", ".join(f"{radius:g}" for radius in {shell.element: shell.radius for shell in chosen.shells}.values())
        log.item("projections", f"{_listed(chosen.shells)}, with radii of {radii} bohr")
        log.item("least weight on them", f"{chosen.least_weight:.1%} of a surveyed state")
    if is_open.basis_states:
        further = header.basis_states - choices.eigenstates
        completing = f", and {further} states that complete the trial orbitals" * bool(further)
        log.item("basis_states", f"{choices.eigenstates} eigenstates{completing}")
    if is_open.mesh and header.stencil:
        log.item("mesh", header.stencil.mesh)


def vacuum_warnings(header: Header, survey: Survey, accuracy: float) -> Iterator[str]:
    """A warning for each vacuum with one k-point across it, if the bands there move by more than the accuracy in Ha."""
    for axis, shift in zip(np.flatnonzero(header.crystal.vacuum_axes()), survey.vacuum_shifts, strict=True):
        if header.stencil and header.stencil.mesh.shape[axis] == 1 and shift > accuracy:
            yield (
                f"The space along cell vector {axis + 1} was taken for a vacuum, but filled bands move by "
                f"{shift / MEV:.0f} meV across it. The model and its check leave that out. Widen the vacuum, or give "
                "source.scf.mesh and wannier.mesh more points along this vector."
            )


def _listed(shells: Sequence[Shell]) -> str:
    """The shells by element, as in `Sr s d; O p`."""
    by_element = groupby(shells, lambda shell: shell.element)
    return "; ".join(" ".join([element, *(shell.letter for shell in own)]) for element, own in by_element)
