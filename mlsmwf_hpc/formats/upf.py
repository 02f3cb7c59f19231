"""Norm-conserving pseudopotentials in the Unified Pseudopotential Format, version 2.

UPF files look like XML, but many are not well formed, so elements are found by pattern.
"""

import gzip
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.units import RYDBERG

PERDEW_ZUNGER_NAMES = {"PZ", "LDA", "SLA PZ", "SLA PZ NOGX NOGC"}
HIGHEST_ANGULAR_MOMENTUM = 3


@dataclass(frozen=True)
class RadialFunction:
    values: Real
    """r · f(r) on the radial mesh."""
    angular_momentum: int
    total_angular_momentum: float | None = None


@dataclass(frozen=True)
class Pseudopotential:
    """All in Hartree atomic units. Arrays (r,) are on the radial mesh."""

    name: str
    element: str
    valence: float
    radii: Real
    radial_steps: Real
    """dr/di."""
    local: Real
    core_density: Real
    valence_shell_density: Real
    """4π r² n(r) of the atom."""
    projectors: tuple[RadialFunction, ...]
    projector_points: int
    """How many mesh points the projectors reach over."""
    couplings: Real
    """D (projector, projector) of V_nonlocal = Σ |β_i⟩ D_ij ⟨β_j|."""
    orbitals: tuple[RadialFunction, ...]
    has_spin_orbit: bool


def read_upf(path: Path) -> Pseudopotential:
    """Read a plain or gzipped file. Anything that this code cannot use is refused by name."""
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        return _parse(_Document(content.decode("latin-1")), path.name)
    except (OSError, EOFError, zlib.error, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


class _Document:
    def __init__(self, text: str) -> None:
        if not re.search(r"<UPF\s+version", text):
            kind = "UPF version 1, which upfconv.x -u converts" if "<PP_HEADER>" in text else "not UPF"
            raise ValueError(f"the file is {kind}; UPF version 2 is needed")
        self._text = text[max(0, text.find("</PP_INFO>")) :]

    def attribute(self, tag: str, name: str, default: str | None = None) -> str:
        found = re.search(rf"""\b{name}\s*=\s*(["'])(.*?)\1""", self._required(tag).group(), re.DOTALL)
        if found:
            return found.group(2).strip()
        if default is None:
            raise ValueError(f"<{tag}> lacks the attribute {name}")
        return default

    def number(self, tag: str, name: str, default: str | None = None) -> float:
        return float(_numbers(self.attribute(tag, name, default), f"{name} of <{tag}>", 1)[0])

    def flag(self, name: str) -> bool:
        return self.attribute("PP_HEADER", name, "false").lstrip(".").lower().startswith("t")

    def array(self, tag: str, size: int) -> Real:
        start = self._required(tag).end()
        end = self._text.find(f"</{tag}", start)
        if end < 0:
            raise ValueError(f"<{tag}> is never closed; the file may be cut short")
        return _numbers(self._text[start:end], f"<{tag}>", size)

    def _opening(self, tag: str) -> re.Match[str] | None:
        return re.search(rf"""<{re.escape(tag)}(?=[\s>/])(?:"[^"]*"|'[^']*'|[^>"'])*>""", self._text)

    def _required(self, tag: str) -> re.Match[str]:
        opening = self._opening(tag)
        if opening is None:
            raise ValueError(f"<{tag}> is missing; the file may be cut short")
        return opening


def _numbers(text: str, where: str, size: int) -> Real:
    # Fortran writes D for E, and drops the letter before a three-digit exponent.
    words = re.sub(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}\b))", "e", text).split()
    try:
        values = np.array(words, dtype=float)
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    if len(values) != size:
        raise ValueError(f"{where} has {len(values)} numbers, not {size}")
    if not np.isfinite(values).all():
        raise ValueError(f"{where} holds inf or nan")
    return values


def _refuse_unsupported(document: _Document) -> None:
    kind = document.attribute("PP_HEADER", "pseudo_type").upper()
    if kind == "PAW" or document.flag("is_paw"):
        raise ValueError("this is a PAW data set; a norm-conserving pseudopotential is needed")
    if kind.startswith("US") or document.flag("is_ultrasoft"):
        raise ValueError("this is an ultrasoft pseudopotential; a norm-conserving one is needed")
    if kind not in ("NC", "SL"):
        raise ValueError(f"pseudo_type is {kind}; a norm-conserving pseudopotential is needed")
    functional = " ".join(document.attribute("PP_HEADER", "functional").upper().replace("-", " ").split())
    if functional not in PERDEW_ZUNGER_NAMES:
        raise ValueError(f"the functional {functional} is not supported; Perdew-Zunger LDA (PZ) is needed")


def _parse(document: _Document, name: str) -> Pseudopotential:
    _refuse_unsupported(document)
    size = int(document.number("PP_HEADER", "mesh_size"))
    has_spin_orbit = document.flag("has_so")
    radii = document.array("PP_R", size)
    if size < 10 or np.any(np.diff(radii) <= 0):
        raise ValueError("<PP_R> is not a rising mesh")

    def radial_function(tag: str, attribute: str, total: float | None = None) -> RadialFunction:
        angular_momentum = int(document.number(tag, attribute))
        if not 0 <= angular_momentum <= HIGHEST_ANGULAR_MOMENTUM:
            raise ValueError(f"<{tag}> has l = {angular_momentum}; s, p, d and f are supported")
        if total is not None and (total < 0 or abs(abs(total - angular_momentum) - 0.5) > 1e-6):
            raise ValueError(f"<{tag}> has l = {angular_momentum} but j = {total}")
        return RadialFunction(document.array(tag, size), angular_momentum, total)

    count = int(document.number("PP_HEADER", "number_of_proj"))
    projectors = tuple(
        radial_function(
            f"PP_BETA.{i}", "angular_momentum", document.number(f"PP_RELBETA.{i}", "jjj") if has_spin_orbit else None
        )
        for i in range(1, count + 1)
    )
    reaches = [int(document.number(f"PP_BETA.{i}", "cutoff_radius_index", "0")) for i in range(1, count + 1)]
    orbital_count = int(document.number("PP_HEADER", "number_of_wfc", "0"))
    has_core = document.flag("core_correction")
    return Pseudopotential(
        name=name,
        element=document.attribute("PP_HEADER", "element").capitalize(),
        valence=document.number("PP_HEADER", "z_valence"),
        radii=radii,
        radial_steps=document.array("PP_RAB", size),
        local=document.array("PP_LOCAL", size) * RYDBERG,
        core_density=document.array("PP_NLCC", size) if has_core else np.zeros(size),
        valence_shell_density=document.array("PP_RHOATOM", size),
        projectors=projectors,
        projector_points=min(size, max(reaches, default=0) or size),
        couplings=(document.array("PP_DIJ", count**2) if count else np.zeros(0)).reshape(count, count) * RYDBERG,
        orbitals=tuple(radial_function(f"PP_CHI.{i}", "l") for i in range(1, orbital_count + 1)),
        has_spin_orbit=has_spin_orbit,
    )
