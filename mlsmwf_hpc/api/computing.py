"""Running the problem of a model in memory: with nothing on disk, or in an output folder like any deck."""

from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from math import inf
from operator import or_
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.integration.crystal_model import CrystalModel
from mlsmwf_hpc.output.reading import read_results, read_summary
from mlsmwf_hpc.properties.shared.user_code import label_of
from mlsmwf_hpc.runtime.checkpoints import fingerprint
from mlsmwf_hpc.runtime.log import Log
from mlsmwf_hpc.runtime.memory_checkpoints import MemoryCheckpoints
from mlsmwf_hpc.runtime.pacer import Pacer
from mlsmwf_hpc.runtime.runner import Runner
from mlsmwf_hpc.runtime.stopping import StopRequest
from mlsmwf_hpc.runtime.world import World
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.workflow import driver
from mlsmwf_hpc.workflow.pipeline import run_stages, run_to_model
from mlsmwf_hpc.workflow.recorder import Recorder
from mlsmwf_hpc.workflow.resources import estimate_resources, require_resources

# It stands in the results where a run has its deck.
NO_DECK = "# The model was held in Python, so these sections are no whole deck.\n"


class PropertyRequest(NamedTuple):
    """One property as a deck would ask for it."""

    name: str
    value: object
    """What follows the name in the deck."""
    observable: type | None = None
    """Its class, if it is a user's."""

    @classmethod
    def of(cls, name: object, keys: Mapping[str, object]) -> "PropertyRequest":
        """The request for a property's name, or for a class of `Observable`, with a copy of its keys."""
        if isinstance(name, type):
            return cls(str(getattr(name, "name", "")), deepcopy(keys), name)
        if not isinstance(name, str):
            raise InputError(f"Expected the name of a property, such as 'ahc', or a class, found {name!r}.")
        if name.strip().lower() != "points":
            return cls(name.strip().lower(), deepcopy(keys))
        if list(keys) != ["k_points"]:  # In a deck, this one is a list and has no keys.
            raise InputError("properties.points: give k_points, a list of fractional points, and no other key.")
        return cls("points", deepcopy(keys["k_points"]))


class ModelInMemory(NamedTuple):
    """A model that has just been built."""

    model: CrystalModel
    messages: list[str]
    """All notices and warnings on it."""
    shell_results: dict[str, Any] | None


def deck_sections(requests: Sequence[PropertyRequest]) -> dict[str, Any]:
    """The sections `properties` and `observables` of a deck that asks for all of these."""
    labels = [label_of(request.observable) for request in requests if request.observable]
    return {"properties": {request.name: request.value for request in requests}, "observables": labels or None}


def built_model(problem: Problem, world: World, kept: dict[str, Any]) -> ModelInMemory:
    """A problem's model without its properties. All ranks call it.

    `kept` holds the outputs of small stages, and gains those that are computed here.
    """
    runner, recorder = _runner_in_memory(world, kept), Recorder()
    model = run_to_model(problem, runner, recorder).model
    assert model is not None
    messages = [*problem.notices, *problem.warnings, *world.from_root(lambda: runner.log.warnings)]
    return ModelInMemory(model, messages, _section(recorder, "shells", world) if problem.shells else None)


def computed_in_memory(
    problem: Problem, name: str, world: World, kept: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The results of the problem's property of this name, and all notices and warnings, on all ranks."""
    _require_same_problem(problem, world)
    runner, recorder = _runner_in_memory(world, kept), Recorder()
    resources = estimate_resources(problem, world.size)
    needs = tuple(replace(need, checkpoint=0, passing=0, results=0, files=0) for need in resources.needs)
    shortages = require_resources(runner, problem.deck, replace(resources, needs=needs), world.size, Path())
    run_stages(problem, runner, recorder)
    warnings = world.from_root(lambda: [*shortages, *runner.log.warnings])
    return _section(recorder, name, world), [*problem.notices, *problem.warnings, *warnings]


def computed_in_folder(
    problem: Problem, name: str, folder: Path, world: World, log: Log
) -> tuple[dict[str, Any], list[str]]:
    """Run a problem in an output folder. Gives the results of one property, and all notices and warnings."""
    _require_same_problem(problem, world)
    replaced = world.from_root(lambda: _replaced_results(folder, problem.deck.settings.properties))
    sections: Mapping[str, Any] = yaml.load(problem.deck.resolved, Loader=yaml.BaseLoader)
    text = NO_DECK + yaml.safe_dump({key: sections[key] for key in ("properties", "run")}, default_flow_style=None)
    problem = replace(problem, deck=replace(problem.deck, resolved=text))
    driver.run_problem(problem, driver.Invocation(problem.deck.path, (), folder, StopRequest()), world, log)
    results = world.from_root(lambda: read_results(folder))
    return results[name], [*problem.notices, *replaced, *results["warnings"]]


def _section(recorder: Recorder, name: str, world: World) -> dict[str, Any]:
    arrays = world.from_root(lambda: recorder.reports[name].results)
    return {key: array.copy() if array.ndim else array.item() for key, array in arrays.items()}


def _runner_in_memory(world: World, kept: dict[str, Any]) -> Runner:
    log = Log(speaks=False)
    checkpoints = MemoryCheckpoints(kept, log)
    return Runner(world, log, checkpoints, Pacer(world, checkpoints, StopRequest(), inf))


def _require_same_problem(problem: Problem, world: World) -> None:
    """Otherwise the ranks would add up parts of different sums."""
    if world.size > 1 and len(world.combined({fingerprint(problem.identity, problem.deck.resolved)}, or_)) > 1:
        raise InputError(
            "The ranks share one calculation, and have different models or keys. Give all the same, "
            "and any random numbers one seed."
        )


def _replaced_results(folder: Path, requested: Collection[str]) -> list[str]:
    """A warning if another script or model has left other properties in the folder. A deck's folder is refused."""
    try:
        summary = read_summary(folder)
    except InputError:  # Whatever else has that name is judged with the other files.
        return []
    if not summary.get("deck", "").startswith(NO_DECK):
        raise InputError(f"output: {folder} holds the results of a deck, which would be replaced. Name another folder.")
    earlier = yaml.load(summary["deck"], Loader=yaml.BaseLoader)["properties"]
    if not (names := [name for name in earlier if name not in requested]):
        return []
    return [
        f"output: {folder} held {', '.join(names)} of an earlier script or model, whose results, tables and figures "
        "are now removed. Computing them there again restores them from their checkpoints."
    ]
