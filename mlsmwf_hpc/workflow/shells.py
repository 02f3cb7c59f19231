"""The stage that fills a model with its shells."""

from dataclasses import dataclass, replace

from mlsmwf_hpc.fitting.samples import PoleFit
from mlsmwf_hpc.integration.band_edges import band_edges
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.protocols import Work
from mlsmwf_hpc.shells.contents import ShellContents, rough_electrons, shell_contents
from mlsmwf_hpc.shells.correlations import Correlations
from mlsmwf_hpc.shells.filling import ShellFilling, fill_shells
from mlsmwf_hpc.sources.shared.problem import Problem


@dataclass(frozen=True)
class ShellsOutput:
    """What the stage `shells` stores. It has the fitted poles, as another machine might find slightly other ones."""

    correlations: Correlations
    filling: ShellFilling
    contents: ShellContents | None
    """None without a Fermi level."""
    bare_electrons: float | None
    """The electrons without the shells, if files act at a Fermi level that is given."""
    is_in_gap: bool
    """Whether the Fermi level lies in a gap between poles that hold the electrons."""
    fit_names: list[str]
    fits: list[PoleFit]

    def added_to(self, problem: Problem, bare: CrystalModel) -> CrystalModel:
        """A one-pole model of the problem with these shells. Its moment may have been turned since they were filled."""
        # On other points the weights add up a little differently, and a new count would end at an edge of the gap.
        electrons = None if self.is_in_gap else problem.material.electrons
        return replace(self.filling.applied(bare, self.correlations), electrons=electrons)


def compute_shells(problem: Problem, bare: CrystalModel, work: Work) -> ShellsOutput:
    """Find the Fermi level or the shifts of a one-pole model with the problem's shells. All ranks call it."""
    given, correlations = problem.shells, problem.correlations
    assert given is not None and correlations is not None
    filling = fill_shells(bare, correlations, given.rule, work)
    model, contents = filling.applied(bare, correlations), None
    if filling.level is not None:
        is_pinned = given.rule.example(correlations).tells_functions_apart
        contents = shell_contents(model, correlations, is_pinned, filling.points, work)
    files = given.files
    fits = {
        f"{key.removeprefix('moments.')} " * (len(files) > 1) + name: fit
        for key, file in files.items()
        for name, fit in file.fits.items()
    }
    is_unheld = contents and bare.electrons is None and not given.rule.solves_shifts
    bare_electrons = rough_electrons(bare, work) if files and is_unheld else None
    is_in_gap = work.ranks.from_root(lambda: _is_in_gap(model))
    return ShellsOutput(correlations, filling, contents, bare_electrons, is_in_gap, list(fits), list(fits.values()))


def _is_in_gap(model: CrystalModel) -> bool:
    if model.poles == 1 or model.electrons is None:
        return False
    edges = band_edges(model.channels, model.dispersive_axes, model.electrons_inside / model.spin_factor, model.origin)
    return edges is not None and edges[0] < model.origin < edges[1]
