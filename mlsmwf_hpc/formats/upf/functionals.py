"""The names that UPF files give to exchange-correlation functionals, in the notations of Quantum ESPRESSO."""

import re

# The terms of each supported functional: local exchange and correlation, then their gradient corrections.
TERMS = {
    "PZ": {"SLA", "PZ"},
    "PW92": {"SLA", "PW"},
    "VWN": {"SLA", "VWN"},
    "PBE": {"SLA", "PW", "PBX", "PBC"},
    "PBEsol": {"SLA", "PW", "PSX", "PSC"},
}
SHORT_NAMES = {name.upper(): name for name in TERMS} | {"LDA": "PZ", "PW": "PW92"}
# What a short name stands for among other terms.
ABBREVIATIONS = {"PBE": "PBX PBC", "PBESOL": "PSX PSC", "PW92": "PW", "LDA": "", "NONE": ""}
NO_GRADIENT = {"NOGX", "NOGC"}
# By the number of a term, for each of the first four places of XC-001I-004I-003I-004I-000I-000I.
INTERNAL_NUMBERS = (
    {1: "SLA"},
    {1: "PZ", 2: "VWN", 4: "PW"},
    {3: "PBX", 14: "PBX", 10: "PSX"},
    {4: "PBC", 9: "PBC", 8: "PSC"},
)
# Number, name and terms. Libxc's gradient functionals include their local part.
LIBXC = (
    (1, "LDA_X", "SLA"),
    (7, "LDA_C_VWN", "VWN"),
    (9, "LDA_C_PZ", "PZ"),
    (12, "LDA_C_PW", "PW"),
    (101, "GGA_X_PBE", "SLA PBX"),
    (116, "GGA_X_PBE_SOL", "SLA PSX"),
    (130, "GGA_C_PBE", "PW PBC"),
    (133, "GGA_C_PBE_SOL", "PW PSC"),
)


def supported_functional(text: str) -> str | None:
    """The name of the supported functional that a UPF file's text describes: PZ, PW92, VWN, PBE or PBEsol.

    It is None if the text has any other term, or lacks one.
    """
    words = re.sub("[-+,]", " ", text).upper().split()
    named = [word for word in words if word not in NO_GRADIENT]
    if words[:1] == ["XC"]:
        terms = " ".join(_numbered_terms(place, word) for place, word in enumerate(words[1:])).split()
    elif "_" in text:
        terms = " ".join(next((parts for _, name, parts in LIBXC if name == word), word) for word in words).split()
    elif len(named) == 1 and named[0] in SHORT_NAMES:
        terms = list(TERMS[SHORT_NAMES[named[0]]])
    else:
        terms = list(set(" ".join(ABBREVIATIONS.get(word, word) for word in named).split()))
    if len(terms) > 2 and NO_GRADIENT.intersection(words):
        return None
    return next((name for name, parts in TERMS.items() if sorted(parts) == sorted(terms)), None)


def _numbered_terms(place: int, word: str) -> str:
    """The terms of a number such as 101L, or the word itself if they are not supported."""
    if not (match := re.fullmatch(r"([0-9]{1,3})([IL])", word)):
        return word
    if (number := int(match[1])) == 0:
        return ""
    if match[2] == "L":
        return next((terms for code, _, terms in LIBXC if code == number), word)
    return INTERNAL_NUMBERS[place].get(number, word) if place < len(INTERNAL_NUMBERS) else word
