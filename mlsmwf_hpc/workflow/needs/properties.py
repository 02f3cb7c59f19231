"""The memory and disk of the properties that a deck asks for, each of which knows its own."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from mlsmwf_hpc.interpolation.memory import ModelSize
from mlsmwf_hpc.needs import Need
from mlsmwf_hpc.properties.shared.costs import fermi_level_need, weighted_bands_memory
from mlsmwf_hpc.properties.shared.energy_axis import SAMPLED_POINTS, ZONE_CORNERS
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.workflow.schema import requested


def property_needs(problem: Problem, size: ModelSize, ranks: int, stored: Collection[str]) -> Iterator[Need]:
    """The needs of computing and of reporting each property. One whose stage is in `stored` is only reported."""
    properties, material = requested(problem.deck), problem.material
    if not properties:
        return
    with_level = [name for name, asked in properties.items() if asked.is_at_fermi_level or asked.level_temperature == 0]
    if with_level and material.electrons is not None:
        yield fermi_level_need(size, "fermi_level" in stored)
    # A report samples the bands, to look for states that the model lacks.
    sampling = weighted_bands_memory(material, size, SAMPLED_POINTS + len(ZONE_CORNERS))[0].root
    for name, settings in properties.items():
        (computing, interpolation, need), title = settings.cost(material, size, ranks), f"properties.{name}"
        need = replace(
            need,
            step=title,
            keys=tuple(f"{title}.{key}".rstrip(".") for key in need.keys),
            root=max(need.root, sampling * (name in with_level)),
            names=need.names or (f"{name}.dat",),
            is_stored=name in stored,
        )
        if not need.is_stored:
            # The model may be what makes the step large.
            need = replace(need, keys=size.keys if interpolation > max(need.root, computing.root) / 2 else need.keys)
            # The other ranks have freed their arrays when rank 0 reports.
            yield replace(computing, step=title, keys=need.keys)
        yield need
