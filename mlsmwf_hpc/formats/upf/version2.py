"""UPF version 2, whose small values are attributes."""

import numpy as np

from mlsmwf_hpc.formats.upf.syntax import (
    HIGHEST_ANGULAR_MOMENTUM,
    MOST_RADIAL_FUNCTIONS,
    MOST_RADIAL_POINTS,
    UpfFile,
    is_true,
    suggested_cutoff,
    with_total_angular_momentum,
)
from mlsmwf_hpc.planewave.pseudopotential import Pseudopotential, RadialFunction
from mlsmwf_hpc.units import RYDBERG


def read_version2(document: UpfFile) -> Pseudopotential:
    """The pseudopotential in a UPF file of version 2, in Hartree atomic units."""

    def attribute(tag: str, name: str, default: str | None = None) -> tuple[int, str]:
        element = document.element(tag)
        if (value := element.attributes.get(name, default)) is None:
            raise document.error(element.start, f"<{tag}> lacks the attribute {name}")
        place = document.text.rfind(name, 0, element.start) if name in element.attributes else element.start
        return place, value

    def whole_number(tag: str, name: str, highest: int, default: str | None = None) -> int:
        place, value = attribute(tag, name, default)
        return document.whole_number(value, place, name, highest)

    def flag(name: str) -> bool:
        return is_true(attribute("PP_HEADER", name, "false")[1])

    place, kind = attribute("PP_HEADER", "pseudo_type")
    document.require_norm_conserving(place, "PAW" if flag("is_paw") else "US" if flag("is_ultrasoft") else kind.upper())
    functional = document.functional(*attribute("PP_HEADER", "functional"))
    size = whole_number("PP_HEADER", "mesh_size", MOST_RADIAL_POINTS)
    radii, steps = document.radial_mesh(size)

    def function(tag: str, ell_name: str, total_tag: str | None = None) -> RadialFunction:
        values = document.array(tag, whole_number(tag, "size", size, str(size)))
        ell, total = whole_number(tag, ell_name, HIGHEST_ANGULAR_MOMENTUM), None
        if total_tag:
            place, value = attribute(total_tag, "jjj")
            total = document.number(value, place, "jjj")
        return document.radial_function(document.element(tag).start, values, size, ell, total)

    def orbital(number: int) -> RadialFunction:
        tag = f"PP_RELWFC.{number}"
        total = attribute(tag, "jchi", "")[1] if flag("has_so") and document.has(tag) else ""
        return with_total_angular_momentum(function(f"PP_CHI.{number}", "l"), total)

    numbers = range(1, whole_number("PP_HEADER", "number_of_proj", MOST_RADIAL_FUNCTIONS) + 1)
    reaches = [whole_number(f"PP_BETA.{i}", "cutoff_radius_index", MOST_RADIAL_POINTS, "0") for i in numbers]
    orbitals = range(1, whole_number("PP_HEADER", "number_of_wfc", MOST_RADIAL_FUNCTIONS, "0") + 1)
    couplings = document.array("PP_DIJ", len(numbers) ** 2) if numbers else np.zeros(0)
    return Pseudopotential(
        name=document.path.name,
        element=attribute("PP_HEADER", "element")[1].capitalize(),
        functional=functional,
        valence=document.valence(*attribute("PP_HEADER", "z_valence")),
        radii=radii,
        radial_steps=steps,
        local=document.array("PP_LOCAL", size) * RYDBERG,
        core_density=document.array("PP_NLCC", size) if flag("core_correction") else np.zeros(size),
        valence_shell_density=document.array("PP_RHOATOM", size),
        projectors=tuple(
            function(f"PP_BETA.{i}", "angular_momentum", flag("has_so") * f"PP_RELBETA.{i}") for i in numbers
        ),
        projector_points=min(size, max(reaches, default=0) or size),
        couplings=couplings.reshape(len(numbers), len(numbers)) * RYDBERG,
        orbitals=tuple(map(orbital, orbitals)),
        has_spin_orbit=flag("has_so"),
        suggested_cutoff=suggested_cutoff(attribute("PP_HEADER", "wfc_cutoff", "")[1]),
    )
