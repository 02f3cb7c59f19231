"""The keys of a deck that reads Wannier90's files."""

from dataclasses import dataclass

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.deck.values import Vector
from mlsmwf_hpc.sources.shared.keys import FillingKeys


@dataclass(frozen=True)
class Wannier90Keys(FillingKeys):
    """The section `source` that names the files of a Wannier90 calculation."""

    seedname: tuple[str, ...] = key(
        read.checked(read.one_or_list(read.text), lambda names: len(names) <= 2, "must be one name, or [UP, DOWN]"),
        "The path of the files without their endings, or `[UP, DOWN]` for the channels of a collinear calculation. "
        "The .win may give the Fermi level.",
    )
    gauge: str = key(
        read.choice("minimise", "checkpoint"),
        "`minimise`: start from the .amn. `checkpoint`: use the .chk or .chk.fmt as it is, whichever is newer.",
        "minimise",
        only_for="gauge",
    )
    spin: str | None = key(
        read.choice("none", "spinless"),
        "Without spinors, `none` for two electrons in a state and `spinless` for one. Without it, as in the .win.",
        None,
    )
    magnetization_axis: Vector = key(
        read.direction,
        "With spinors, the direction of the moment. It defines ↑ and ↓ for a .spn, for shells and for projections.",
        "[0, 0, 1]",
    )
    position: str = key(
        read.choice("postw90", "invariant"),
        "The position matrix. `postw90`: as the .win has it, which depends on the origin. `invariant`: it does not.",
        "postw90",
        only_for="model",
    )
