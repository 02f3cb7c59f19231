"""The whole deck and all result names, put together from the registries."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

from mlsmwf_hpc.deck.load import Deck, GivenDeck, load_deck
from mlsmwf_hpc.deck.schema import Settings
from mlsmwf_hpc.deck.sections import Section, keys_of
from mlsmwf_hpc.deck.values import Entry
from mlsmwf_hpc.exports.shared.registry import built_in_exports, exports_reader
from mlsmwf_hpc.output.report import OutputFile, Result
from mlsmwf_hpc.properties.shared.base import Property
from mlsmwf_hpc.properties.shared.registry import built_in_properties, properties_reader, user_properties
from mlsmwf_hpc.sources.shared.registry import scf_results, source_sections
from mlsmwf_hpc.workflow.declared import CHOICE_RESULTS, RUN_FILES, RUN_RESULTS, SOURCE_RESULTS
from mlsmwf_hpc.workflow.fermi_levels import FERMI_LEVEL_RESULTS
from mlsmwf_hpc.workflow.model_report import WANNIER_RESULTS
from mlsmwf_hpc.workflow.shell_report import SHELL_FILES, SHELL_RESULTS

# What no observable may be called: the entries of results.json, the stages, the timings and the files of any run.
# A further name would break the programs that use it, so a new result of every run goes into one of these sections.
RESERVED_NAMES = {
    *("source", "structure", "scf", "wannier", "fermi_level", "fit", "run", "choices"),
    *("format_version", "code_version", "complete", "warnings", "timings_s", "libraries", "deck", "mpi"),
    *("export", "total", "exit_status", "failure", "results", "status"),
    *("overlaps", "overlaps_up", "overlaps_down", "gauge", "direct", "model", "functions", "checkpoints"),
    *("survey", "direct_states", "shells"),
}


def deck_schema(added: Sequence[type[Property]] = ()) -> Section[Settings]:
    """What reads a whole deck, which may ask for the built-in properties and for those that are added."""
    reader = properties_reader([*built_in_properties().values(), *added])
    properties = replace(keys_of(Settings)["properties"], read=reader)
    exports = replace(keys_of(Settings)["export"], read=exports_reader())
    return Section(Settings, replaced={**source_sections(), "properties": properties, "export": exports})


def schema_for(deck: Entry, folder: Path) -> Section[Settings]:
    """What reads this deck, with the properties that its `observables` define. Paths are relative to `folder`."""
    sections = dict(deck.pairs(str.lower))
    if "observables" not in sections:
        return deck_schema()
    # An export's section of the results is in the way only if this deck asks for it.
    exports = dict(sections["export"].pairs(str.lower)) if "export" in sections else {}
    return deck_schema(user_properties(sections["observables"], folder, RESERVED_NAMES.union(exports)))


def read_deck(given: GivenDeck, overrides: Sequence[str] = ()) -> Deck:
    """The deck in a file or a mapping, with each value checked by itself. `overrides` are assignments KEY=VALUE."""
    with_keys = [f"export.{name}" for name, key in exports_reader().keys.items() if isinstance(key.read, Section)]
    return load_deck(schema_for, given, overrides, with_keys)


def requested(deck: Deck) -> dict[str, Property]:
    """The properties that a deck asks for, by name, in the order in which they are computed."""
    return cast(dict[str, Property], deck.settings.properties)


def declared_results() -> dict[str, tuple[Result, ...]]:
    """The results that a run can have, by section."""
    return {
        "source": SOURCE_RESULTS,
        "scf": scf_results(),
        "choices": CHOICE_RESULTS,
        "wannier": WANNIER_RESULTS,
        "shells": SHELL_RESULTS,
        "fermi_level": FERMI_LEVEL_RESULTS,
        **{name: kind.results for name, kind in built_in_properties().items()},
        **{name: export.results for name, export in built_in_exports().items() if export.results},
        "run": RUN_RESULTS,
    }


def declared_files() -> tuple[OutputFile, ...]:
    """The files that a run can write for its user: its own, those of the properties, and those of the exports."""
    of_properties = (file for kind in built_in_properties().values() for file in kind.files)
    return (
        *RUN_FILES,
        *SHELL_FILES,
        *of_properties,
        *(file for export in built_in_exports().values() for file in export.files),
    )
