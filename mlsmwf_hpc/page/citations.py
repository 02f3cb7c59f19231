"""The works that a paper on a finished run should cite. Its source and its properties each name their own."""

from collections.abc import Iterator
from functools import partial

from mlsmwf_hpc.output.citation import Citation
from mlsmwf_hpc.page.sections import property_of
from mlsmwf_hpc.page.stored_run import StoredRun
from mlsmwf_hpc.sources.shared.registry import built_in_sources

METHOD = Citation(
    "The method",
    "Freimuth, Blügel and Mokrousov, Construction of Wannier functions from the spectral moments of correlated "
    "electron systems, arXiv:2301.04734 (2023)",
)
LOCALISATION = Citation("Maximally localised functions", "Marzari and Vanderbilt, Phys. Rev. B 56, 12847 (1997)")
DISENTANGLEMENT = Citation("Disentanglement", "Souza, Marzari and Vanderbilt, Phys. Rev. B 65, 035109 (2001)")
LIBRARIES = (
    Citation("NumPy", "Harris et al., Nature 585, 357 (2020)"),
    Citation("SciPy", "Virtanen et al., Nature Methods 17, 261 (2020)"),
    Citation("mpi4py", "Dalcin and Fang, Computing in Science & Engineering 23(4), 47 (2021)"),
)


def citations_of(*runs: StoredRun) -> list[Citation]:
    """The citations of any number of finished runs, each once."""
    return list(dict.fromkeys([METHOD, *(citation for run in runs for citation in _of_parts(run)), *LIBRARIES]))


def _of_parts(run: StoredRun) -> Iterator[Citation]:
    keys, wannier = run.keys_for("source"), run.sections.get("wannier", {})
    if source := built_in_sources().get(keys.get("kind", "").lower()):
        yield from source.citations(run.deck, partial(run.result, "scf"))
    if "spreads_A2" in wannier:
        yield LOCALISATION
        if _was_disentangled(run):
            yield DISENTANGLEMENT
    for name in run.properties:
        if kind := property_of(run, name):
            yield from kind.citations(run.keys_for(name), partial(run.result, name))


def _was_disentangled(run: StoredRun) -> bool:
    """Whether Ω_I was minimised. Automatic orbitals and bands get a filter instead, unless the windows forbid it."""
    wannier, choices, keys = run.sections["wannier"], run.sections.get("choices", {}), run.keys_for("wannier")
    is_automatic = "orbitals" in choices and wannier["bands"] == choices["eigenstates"] + wannier["functions"]
    is_filtered = is_automatic and "outer_window" not in keys and str(keys.get("frozen_window")).lower() != "none"
    return wannier["bands"] > wannier["functions"] and "isolated_bands" not in wannier and not is_filtered
