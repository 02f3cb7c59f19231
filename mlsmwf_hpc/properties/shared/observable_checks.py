"""Trying a user's observable on synthetic bands, so that a mistake in it ends the run before any long work."""

import hashlib
import re
from contextlib import suppress
from difflib import get_close_matches
from functools import partial
from math import prod
from typing import NamedTuple, get_args

import numpy as np
from scipy.linalg import expm

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.deck.values import suggestion
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.integration.band_sum import Distribution
from mlsmwf_hpc.integration.bands import OPERATORS, Bands
from mlsmwf_hpc.integration.synthetic_bands import SyntheticBands
from mlsmwf_hpc.properties.shared.code_digest import code_digest
from mlsmwf_hpc.properties.shared.observable import Observable
from mlsmwf_hpc.properties.shared.user_code import place_of, running_user_code
from mlsmwf_hpc.units import MEV

# Terms agree if they differ by less than this share of the largest, which allows for single precision.
AGREEMENT = 1e-5
# Terms go into the digest with so many digits, so that another processor's rounding does not change it.
DIGITS = 7
MOST_COMPONENTS = 3**5
# Terms diverge if they grow by this factor while a gap closes from the first of these to the second.
GROWTH, CLOSING_GAPS = 3.0, (20 * MEV, 2 * MEV)
# Two names that are this similar are taken for one.
MISSPELT = 0.85
# A value in the class with such a name was meant for the deck. A later key must not join them: users may have its name.
DECK_KEYS = (
    "mesh",
    "tolerance",
    "symmetry",
    "temperature",
    "fermi_energy",
    "fermi_shifts",
    "velocity",
    "degeneracy_threshold",
)
# By an angle that no lattice has, about an axis in general position.
ROTATION = expm(np.cross(np.eye(3), [0.4, -0.7, 1.1]))


class Findings(NamedTuple):
    """What trying an observable on the synthetic bands has shown."""

    terms: Real
    """(k, n, …), in its own unit."""
    digest: str
    """It changes with the observable's code, with the values that this reads, and with the terms."""
    diverges: bool
    """Whether the terms grow without bound as two bands approach each other."""
    counts_empty_poles: bool
    """Whether a pole without spectral weight has a term."""


def examine(observable: Observable) -> Findings:
    """Check an observable's declarations against its formula. The InputError of a fault names the file and line."""
    if fault := _declaration_fault(observable):
        raise _error(observable, fault)
    bands = SyntheticBands.seeded()
    terms = synthetic_terms(observable, bands)
    if not 0 < prod(terms.shape[2:]) <= MOST_COMPONENTS:
        raise _error(observable, f"per_band must give each state from 1 to {MOST_COMPONENTS} numbers.")
    with np.errstate(all="ignore"):
        fewer = checked_terms(observable, bands.seen_with(observable.operators, slice(7, 14)), terms.shape[2:])
    if not agree(fewer, terms[7:14], np.abs(terms).max()):
        raise _error(
            observable,
            "the terms of a k-point depend on the other points of its batch, or on earlier calls, so the result would "
            "depend on the ranks. Do not sum or average over the first axis, and use no random numbers.",
        )
    if not agree(synthetic_terms(observable, bands.rephased()), terms):
        raise _error(
            observable,
            "per_band depends on the arbitrary phases of the states, or is zero but for rounding. Each index must "
            "close a loop, as in v[n, m] * v[m, n]: check for a missing transpose or conjugate.",
        )
    if observable.indices is not None and (fault := _symmetry_fault(observable, bands, terms)):
        raise _error(observable, fault)
    synthetic_terms(observable, bands.with_gap(0.0))
    wide, narrow = (np.abs(synthetic_terms(observable, bands.with_gap(gap))).max() for gap in CLOSING_GAPS)
    counts_empty_poles = False
    with suppress(InputError):  # It divides by a weight.
        counts_empty_poles = bool(synthetic_terms(observable, bands.without_weight()).any())
    return Findings(terms, _digest(observable, terms), bool(narrow > GROWTH * wide), counts_empty_poles)


def checked_terms(observable: Observable, bands: Bands, shape: tuple[int, ...] | None) -> Real:
    """What `per_band` returns, if that is real and finite, and has this shape after (k, n). None allows any shape."""
    states = bands.energies_eV.shape
    with running_user_code(partial(place_of, type(observable))):
        returned = observable.per_band(bands)
        terms = np.asarray(returned)
    if terms.dtype.kind == "c":
        raise _error(observable, "per_band returns complex numbers. Take their .real or .imag.")
    if terms.dtype.kind not in "biuf":
        raise _error(observable, f"per_band must return an array of real numbers, not {type(returned).__name__}.")
    if terms.shape != (*states, *(terms.shape[2:] if shape is None else shape)):
        wanted = ", ".join(["k", "n", *(["…"] if shape is None else map(str, shape))])
        raise _error(
            observable,
            f"per_band returns the shape {terms.shape} for {states[0]} k-points and {states[1]} bands. "
            f"It must be ({wanted}), for any number of bands.",
        )
    if not np.isfinite(terms).all():
        point, band = np.argwhere(~np.isfinite(terms))[0, :2]
        raise _error(
            observable,
            f"per_band is not finite for a state at {bands.energies_eV[point, band]:.4f} eV. If it divides by a "
            "difference of energies, use bands.inverse_gaps_per_eV, which is zero between degenerate states.",
        )
    return terms.astype(float, copy=False)


def synthetic_terms(observable: Observable, bands: SyntheticBands) -> Real:
    """The checked terms (k, n, …) of an observable on synthetic bands, as an array that it cannot change later."""
    with np.errstate(all="ignore"):
        return checked_terms(observable, bands.seen_with(observable.operators), None).copy()


def agree(first: Real, second: Real, size: float | None = None) -> bool:
    """Whether two arrays are equal but for rounding, relative to a size that is by default the largest entry."""
    size = np.abs(second).max() if size is None else size
    return first.shape == second.shape and bool(np.abs(first - second).max() <= AGREEMENT * size)


def _error(observable: Observable, problem: str) -> InputError:
    return InputError(f"{place_of(type(observable))}: {problem}")


def _declaration_fault(observable: Observable) -> str | None:
    name, operators, indices = getattr(observable, "name", None), observable.operators, observable.indices
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
        return 'it needs a `name` of up to 40 small letters, digits and underscores, such as name = "drude".'
    if not isinstance(observable.unit, str) or not observable.unit.isprintable() or len(observable.unit) > 40:
        return '`unit` must be a short text, such as "S/cm".'
    if not isinstance(operators, tuple | list):
        return '`operators` must be a tuple of names. For a single one, mind the comma: ("velocity",).'
    for operator in (operator for operator in operators if operator not in OPERATORS):
        return f"'{operator}' is not among the `operators`. {suggestion(str(operator), list(OPERATORS))}"
    if indices is not None and not (isinstance(indices, str) and re.fullmatch("[ap]*", indices)):
        return '`indices` must have a letter for each index, p for polar or a for axial, such as "pp".'
    if not isinstance(observable.is_time_odd, bool):
        return "`is_time_odd` must be True or False."
    if observable.distribution not in get_args(Distribution):
        return f"`distribution` must be one of {', '.join(get_args(Distribution))}."
    for key in (key for key in DECK_KEYS if key in dir(observable)):
        if not callable(getattr(observable, key)):
            return f"its `{key}` would not set the key of that name. Give properties.{name}.{key}, or rename it."
    given = {*vars(observable), *(n for base in type(observable).__mro__ if base is not Observable for n in vars(base))}
    unset = [attribute for attribute in Observable.__annotations__ if attribute not in given]
    for attribute in sorted(given.difference(Observable.__annotations__)):
        for meant in get_close_matches(attribute, unset, n=1, cutoff=MISSPELT):
            return f"`{attribute}` looks like a misspelt `{meant}`. Correct it, or set `{meant}` as well."
    return None


def _symmetry_fault(observable: Observable, bands: SyntheticBands, terms: Real) -> str | None:
    """Compares the declared `indices` and `is_time_odd` with how the terms behave, and names the right ones."""
    indices, rank = observable.indices or "", terms.ndim - 2
    remedy = "Remove `indices`, and the whole mesh is summed."

    def parity(changed: SyntheticBands) -> int | None:
        found = synthetic_terms(observable, changed)
        return next((sign for sign in (1, -1) if agree(found, sign * terms)), None)

    if terms.shape[2:] != (3,) * len(indices):
        return (
            f'indices = "{indices}" needs the shape ({", ".join(["k", "n", *"3" * len(indices)])}), but per_band '
            f"returns ({', '.join(['k', 'n', *map(str, terms.shape[2:])])}). Give a letter for each axis of three."
        )
    if not terms.any():
        return f"per_band is zero on the synthetic bands on which its `indices` are verified. {remedy}"
    turned = terms
    for _ in range(rank):  # Each pass turns the first index, and moves it to the end.
        turned = np.tensordot(turned, ROTATION, axes=(2, 1))
    if not agree(synthetic_terms(observable, bands.rotated(ROTATION)), turned):
        return f"per_band does not turn as a Cartesian tensor when the crystal is turned. {remedy}"
    inversion, reversal = parity(bands.inverted()), parity(bands.time_reversed())
    if inversion is None or reversal is None:
        return f"per_band is neither even nor odd under {'time reversal' if inversion else 'inversion'}. {remedy}"
    if inversion < 0 and not rank:
        return f"per_band is a pseudoscalar, which changes its sign under inversion. {remedy}"
    right = []
    if inversion != (-1) ** indices.count("p"):
        other = indices[:-1] + ("a" if indices[-1] == "p" else "p")
        right.append(f'{"even" if inversion > 0 else "odd"} under inversion, so declare indices = "{other}"')
    if (reversal < 0) != observable.is_time_odd:
        right.append(
            f"{'even' if reversal > 0 else 'odd'} under time reversal, so declare is_time_odd = {reversal < 0}"
        )
    return f"per_band is {'; and it is '.join(right)}." if right else None


def _digest(observable: Observable, terms: Real) -> str:
    """The terms stand for what the code does not show, such as a file that it reads or a library that it calls."""
    size = np.abs(terms).max() or 1.0
    rounded = np.round(terms / size, DIGITS) + 0.0
    return hashlib.sha256(f"{code_digest(observable)} {size:.{DIGITS}e}".encode() + rounded.tobytes()).hexdigest()
