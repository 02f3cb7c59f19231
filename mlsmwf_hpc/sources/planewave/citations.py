"""What to cite for a plane-wave calculation: its functional, its pseudopotentials and its symmetry."""

from collections.abc import Iterator, Mapping
from typing import Any

from mlsmwf_hpc.deck.values import TRUE_WORDS
from mlsmwf_hpc.output.citation import SPGLIB, Citation
from mlsmwf_hpc.pseudopotentials import BUILTIN_PREFIX, dojo

FUNCTIONALS = {
    "PZ": "Perdew and Zunger, Phys. Rev. B 23, 5048 (1981)",
    "PW92": "Perdew and Wang, Phys. Rev. B 45, 13244 (1992)",
    "VWN": "Vosko, Wilk and Nusair, Can. J. Phys. 58, 1200 (1980)",
    "PBE": "Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996)",
    "PBEsol": "Perdew et al., Phys. Rev. Lett. 100, 136406 (2008)",
}
WITH_GRADIENTS = ("PBE", "PBEsol")
SHIPPED = (
    Citation("The shipped pseudopotentials", "Troullier and Martins, Phys. Rev. B 43, 1993 (1991)"),
    Citation("ld1.x, which made them", "Giannozzi et al., J. Phys.: Condens. Matter 21, 395502 (2009)"),
)


def planewave_citations(deck: Mapping[str, Any], functional: str | None) -> Iterator[Citation]:
    """The citations for the texts of a deck, and the name of the functional if the results have it."""
    keys = deck["source"]
    if functional in WITH_GRADIENTS and float(deck["moments"].get("poles", 1)) > 1:
        yield Citation("The functional PW92, as more poles than one take no gradient correction", FUNCTIONALS["PW92"])
        yield Citation(f"The functional {functional}, of the pseudopotentials only", FUNCTIONALS[functional])
    elif functional in FUNCTIONALS:
        yield Citation(f"The functional {functional}", FUNCTIONALS[functional])
    else:
        yield Citation("The functional", "That of the pseudopotentials, which run.log names")
    for name in keys["pseudopotentials"].values():
        if dojo.is_dojo_name(name):
            yield Citation(f"PseudoDojo's pseudopotentials, under {dojo.LICENCE}", dojo.REFERENCES[0])
            yield Citation("ONCVPSP, which made them", dojo.REFERENCES[1])
        elif name.startswith(BUILTIN_PREFIX):
            yield from SHIPPED
        else:
            yield Citation(f"The pseudopotential {name}", "As its authors ask, usually in the head of the file")
    if keys["symmetry"].lower() in TRUE_WORDS:
        yield SPGLIB
