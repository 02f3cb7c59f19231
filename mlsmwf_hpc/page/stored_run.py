"""What the files of an output folder say of its run."""

import json
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.output.reading import read_result, read_summary
from mlsmwf_hpc.output.results import TOP_LEVEL_RESULTS
from mlsmwf_hpc.runtime.status import STATUS_NAME

# Both keep every value as the text that it was. The first is faster, but not in every build of PyYAML.
TEXT_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class StoredRun:
    """The results, the deck and the outcome of the run in a folder. Raises InputError if it has no results.json."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.summary = folder, read_summary(folder)
        beside = {result.name for result in TOP_LEVEL_RESULTS}
        self.sections: dict[str, dict[str, Any]] = {
            name: values for name, values in self.summary.items() if name not in beside and isinstance(values, dict)
        }
        """The small results, by section and name."""

    @cached_property
    def deck(self) -> dict[str, Any]:
        """The sections of the deck with all defaults. Numbers are texts, as the user typed them."""
        return yaml.load(self.summary["deck"], Loader=TEXT_LOADER)

    @cached_property
    def status(self) -> dict[str, Any]:
        """The content of status.json, or nothing if that was not copied along."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((self.folder / STATUS_NAME).read_text()))
        return {}

    @property
    def outcome(self) -> str:
        """`done`, `stopped`, `failed`, or `running` for a run that has left no word of its end."""
        if (stated := self.status.get("outcome")) in ("stopped", "failed"):
            return stated
        return "done" if self.summary["complete"] else "running"

    @property
    def warnings(self) -> list[str]:
        """All warnings, with those that came after the results were last saved."""
        return self.status.get("ending", {}).get("warnings", self.summary["warnings"])

    @property
    def properties(self) -> dict[str, Any]:
        """The keys of each property that the deck asks for."""
        return self.deck.get("properties") or {}

    def keys_for(self, section: str) -> dict[str, Any]:
        """The keys of the deck's section that has the name of a section of the results, wherever it stands."""
        for parent in (self.properties, self.deck, self.deck.get("source", {})):
            if isinstance(keys := parent.get(section), dict):
                return keys
        return {}

    def result(self, section: str, name: str) -> Any:
        """Any result, small or large, or None if the folder does not have it."""
        if name in self.sections.get(section, ()):
            return self.sections[section][name]
        with suppress(InputError):
            return read_result(self.folder, section, name)
        return None
