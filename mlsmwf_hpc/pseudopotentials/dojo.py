"""What is known of PseudoDojo's standard norm-conserving tables without their files: addresses, checksums, cutoffs."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from mlsmwf_hpc.deck.values import suggestion
from mlsmwf_hpc.errors import InputError

DOJO_PREFIX = "dojo:"
FILE_LIST = Path(__file__).with_suffix(".csv")
LICENCE = "CC BY 4.0"
REFERENCES = (
    "van Setten et al., Comput. Phys. Commun. 226, 39 (2018)",
    "Hamann, Phys. Rev. B 88, 085117 (2013)",
)
_HOST = "https://raw.githubusercontent.com"
_LIBRARY = f"{_HOST}/JuliaMolSim/PseudoLibrary/bbb183ebbb1577ba0806fb2260b0bed3a3721d7b/pseudos"
_RELATIVISTIC_LDA = f"{_HOST}/PseudoDojo/ONCVPSP-LDA-FR-PDv0.4/0856d367b159032eaeb7e8428d437674f247c977"


class DojoTable(NamedTuple):
    """One of PseudoDojo's sets of files, with one functional and one treatment of relativity."""

    name: str
    functional: str
    has_spin_orbit: bool
    folder_address: str
    """Where its files are published. `{element}` stands for the chemical symbol."""

    @property
    def family(self) -> str:
        """`pbe` or `lda`."""
        return self.name.partition("-")[0]


TABLES = {
    table.name: table
    for table in (
        DojoTable("pbe-fr", "PBE", True, f"{_LIBRARY}/dojo.nc.fr.pbe.v0_4.standard.upf"),
        DojoTable("pbe-sr", "PBE", False, f"{_LIBRARY}/dojo.nc.sr.pbe.v0_4_1.standard.upf"),
        DojoTable("lda-fr", "PW92", True, f"{_RELATIVISTIC_LDA}/{{element}}"),
        DojoTable("lda-sr", "PW92", False, f"{_LIBRARY}/dojo.nc.sr.lda.v0_4_1.standard.upf"),
    )
}


class CutoffHints(NamedTuple):
    """The wavefunction cutoffs in Ha that PseudoDojo recommends for three levels of accuracy."""

    low: float
    normal: float
    high: float


@dataclass(frozen=True)
class DojoFile:
    """The file of one element in one of PseudoDojo's tables."""

    table: DojoTable
    element: str
    file_name: str
    valence: int
    hints: CutoffHints
    """The table lda-fr has none, and takes those of the PBE file from whose input it was made."""
    sha256: str
    """The checksum of the file as it is published, without compression."""

    @property
    def name(self) -> str:
        """What a deck calls it, such as `dojo:pbe-fr/Fe`."""
        return f"{DOJO_PREFIX}{self.table.name}/{self.element}"

    @property
    def place(self) -> str:
        """Its path in a cache or a mirror, such as `pbe-fr/Fe.upf`."""
        return f"{self.table.name}/{self.file_name}"

    @property
    def address(self) -> str:
        """Where it is published."""
        return f"{self.table.folder_address.format(element=self.element)}/{self.file_name}"


@cache
def dojo_files() -> tuple[DojoFile, ...]:
    """All files, in the order of `TABLES` and then of the atomic number."""
    with FILE_LIST.open(encoding="ascii", newline="") as file:
        _, *rows = csv.reader(file)
    return tuple(
        DojoFile(TABLES[table], element, name, int(valence), CutoffHints(*map(float, hints)), sha)
        for table, element, name, valence, *hints, sha in rows
    )


def is_dojo_name(name: str) -> bool:
    """Whether the name of a pseudopotential in a deck means a file of PseudoDojo, and not a path."""
    return name.lower().startswith(DOJO_PREFIX)


def dojo_file(name: str) -> DojoFile:
    """The file with a name such as `dojo:pbe-fr/Fe`, in any letter case."""
    table, _, element = name[len(DOJO_PREFIX) :].lower().partition("/")
    if not element:
        raise InputError(f"'{name}' needs a table and an element, as in {DOJO_PREFIX}pbe-fr/Fe.")
    if table not in TABLES:
        raise InputError(f"PseudoDojo has no table '{table}'. {suggestion(table, [*TABLES])}")
    element = element.removesuffix(".upf").capitalize()
    of_element = {file.table.name: file for file in dojo_files() if file.element == element}
    if table not in of_element:
        others = "".join(f"{file.name}, " for file in of_element.values())
        raise InputError(
            f"PseudoDojo's table {table} has no file for '{element}'. Name {others}{'or ' * bool(others)}"
            "a norm-conserving UPF file of your own. All files of a deck must have one functional."
        )
    return of_element[table]


def credit_for(names: Iterable[str]) -> str | None:
    """The authors and the licence to cite if any of these pseudopotentials is PseudoDojo's, else None."""
    if not any(map(is_dojo_name, names)):
        return None
    return f"PseudoDojo, {LICENCE}: {REFERENCES[0]}; made with ONCVPSP: {REFERENCES[1]}"
