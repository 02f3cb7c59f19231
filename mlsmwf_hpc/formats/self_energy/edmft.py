"""The files sig.inp and Sig.out of eDMFT and DMFTwDFT, whose heading has Σ(∞) and the double counting."""

import re
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.fortran.notation import as_plain_list, floats
from mlsmwf_hpc.formats.self_energy.columns import paired, read_rows
from mlsmwf_hpc.formats.self_energy.stored import MATSUBARA, REAL, StoredSelfEnergy, diagonal_elements

_LIST = re.compile(rb"^[ \t]*#[ \t]*(s_oo|Edc|Vdc)[ \t]*=(.*)", re.MULTILINE)
_COUNTS = re.compile(rb"^[ \t]*#[ \t]*nom,\s?ncor_orb[ \t]*=[ \t]*(\d{1,9})\s", re.MULTILINE)
# The 1/ω tails leave a few tenths of an eV at the ends of a mesh, so a smaller constant cannot be told from them.
LEAST_CONSTANT = 0.5  # eV


def is_edmft(content: bytes) -> bool:
    """Whether a text has the heading of eDMFT or DMFTwDFT."""
    return _LIST.search(content) is not None


def read_edmft(path: Path, content: bytes) -> StoredSelfEnergy:
    """Read columns of Σ − Σ(∞), and add Σ(∞) from the heading."""
    rows = read_rows(path, content)
    values, _ = paired(path, rows)
    if (counts := _COUNTS.search(content)) and int(counts[1]) != len(rows):
        raise InputError(f"{path}: its heading announces {int(counts[1])} frequencies, and {len(rows)} follow.")
    lists = {name.decode(): text for name, text in _LIST.findall(content)}
    name = "Vdc" if "Vdc" in lists else "Edc"
    at_infinity, double_counting = (_list(path, lists, wanted, values.shape[1]) for wanted in ("s_oo", name))
    axis = _axis_of(rows[:, 0])
    constants = {"s_oo": at_infinity, f"s_oo − {name}": at_infinity - double_counting}
    held = next((words for words, constant in constants.items() if _tend_to(values, axis, constant)), None)
    return StoredSelfEnergy(
        form="DMFTwDFT" if name == "Vdc" else "eDMFT",
        axis=axis,
        frequencies=rows[:, 0],
        elements=diagonal_elements(values.shape[1]),
        values=values + at_infinity - (constants[held] if held else 0),
        double_counting=double_counting,
        details={"Σ(∞)": f"s_oo of the heading, {'which the columns hold' if held else 'added to the columns'}"},
        warnings=[f"its columns tend to {held}, and not to zero as usual. So that is not added again."] if held else [],
    )


def _list(path: Path, lists: dict[str, bytes], name: str, count: int) -> Real:
    """The numbers (count,) of a list in the heading. NumPy 2 writes each as np.float64(…)."""
    values = floats(as_plain_list(re.sub(rb"(np\.|numpy\.)?(float64|array)|[][]", b" ", lists.get(name, b""))).split())
    if values is None or len(values) != count:
        found = "something else" if values is None else len(values)
        raise InputError(
            f"{path}: expected a line '# {name}= …' with a number for each of the {count} pairs of columns, "
            f"found {found}."
        )
    return values


def _axis_of(frequencies: Real) -> str | None:
    """The axis that the frequencies show. The heading's T says nothing, as files on the real axis have one too."""
    if frequencies[0] < 0:
        return REAL
    is_fermionic = np.allclose(frequencies[:3], frequencies[0] * np.array([1, 3, 5])[: len(frequencies)], rtol=1e-3)
    return MATSUBARA if is_fermionic else None


def _tend_to(values: Complex, axis: str | None, constant: Real) -> bool:
    """Whether the columns (frequency, pair) clearly approach a constant (pair,), and not zero, at the mesh's ends."""
    far = values[[0, -1] if axis == REAL else [-1]].real.mean(axis=0)
    size = np.abs(constant).max()
    return bool(size > LEAST_CONSTANT and np.abs(far - constant).max() < size / 4)
