"""What each section of a run's results is: its title, its unit and the declarations of its names."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mlsmwf_hpc.output.report import LAST_PLACE, Result
from mlsmwf_hpc.page.quantities import unit_in_name
from mlsmwf_hpc.page.stored_run import StoredRun
from mlsmwf_hpc.properties.shared.base import Property
from mlsmwf_hpc.properties.shared.registry import built_in_properties
from mlsmwf_hpc.properties.shared.sum_over_bands import standard_results
from mlsmwf_hpc.properties.shared.user_observable import LABELS

DeclaredResults = Mapping[str, tuple[Result, ...]]
"""The results that a run can have, by section."""

TITLES = {
    "scf": "Self-consistency",
    "wannier": "Wannier functions",
    "fermi_level": "Fermi level",
    "choices": "What the run has chosen",
}
LONGEST_SETTING = 60


class StoredSection(NamedTuple):
    """The small results of one section, with all that is known about them."""

    name: str
    title: str
    values: dict[str, Any]
    declared: tuple[Result, ...]
    unit: str
    """The unit of its first result, if it states one."""
    settings: dict[str, str]
    """The short keys of the deck that belong to it."""

    def unit_of(self, name: str) -> str:
        """The unit of one of its results. For the main one and its error, that is the unit which the section states."""
        if self.unit and (main := self.declared[0]).scan and name in (main.name, main.scan.error):
            return self.unit
        return unit_in_name(name)


def sections_of(run: StoredRun, declared: DeclaredResults) -> Iterator[StoredSection]:
    """The sections of a run, its properties first. These may have large results only, and then have no values."""
    for name in dict.fromkeys([*run.properties, *run.sections]):
        kind, values, results = property_of(run, name), run.sections.get(name, {}), declared.get(name, ())
        title = kind.title if kind else TITLES.get(name, name.replace("_", " ").capitalize())
        unit = getattr(kind, "unit", "")
        if name in run.properties and not kind:
            title, unit, components = name, values.get("unit", ""), run.result(name, "components")
            names = () if components is None else tuple(map(str, components))
            results = (*standard_results("value", unit, "An observable of your own.", names, LAST_PLACE), *LABELS)
        settings = {key: _flow_text(value) for key, value in run.keys_for(name).items()}
        short = {key: text for key, text in settings.items() if len(text) <= LONGEST_SETTING}
        yield StoredSection(name, title, values, results, unit, short)


def property_of(run: StoredRun, name: str) -> type[Property] | None:
    """The built-in property behind a section. None for any other, such as a user's observable that took its name."""
    is_from_user = "observables" in run.deck and "unit" in run.sections.get(name, ())
    return None if is_from_user or name not in run.properties else built_in_properties().get(name)


def _flow_text(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {_flow_text(item)}' for key, item in value.items())}}}"
    return f"[{', '.join(map(_flow_text, value))}]" if isinstance(value, list) else value
