"""The keys of a deck that reads a moment file."""

from dataclasses import dataclass

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.sections import key
from mlsmwf_hpc.sources.shared.keys import FillingKeys


@dataclass(frozen=True)
class MomentFileKeys(FillingKeys):
    """The section `source` that names a moment file."""

    file: str = key(read.text, "The HDF5 file. It may give the electrons and the Fermi level itself.")
    symmetry: bool = key(
        read.boolean, "Whether to use the symmetry operations that the file lists.", "true", only_for="gauge"
    )
