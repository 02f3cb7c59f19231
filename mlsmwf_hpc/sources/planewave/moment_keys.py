"""The keys of a plane-wave deck in the section `moments`."""

from dataclasses import dataclass

from mlsmwf_hpc.deck import values as read
from mlsmwf_hpc.deck.moment_keys import MOST_POLES, MOST_STATES
from mlsmwf_hpc.deck.sections import KeyGroup, Section, key, numbered_keys
from mlsmwf_hpc.deck.values import Auto

ORDERS = range(2, 2 * MOST_POLES)
PER_SPIN = read.per_spin(read.number)


@dataclass(frozen=True)
class Potential:
    """The section `moments.potential`: the moment potentials V_I+ as functions of the density."""

    form: str = key(
        read.choice("correlation", "power", "table"),
        "`correlation`: V_I+ = d_I · V_c(r_s)^I. `power`: V_I+ = c_I / r_s^I. `table`: V_I+(r_s) from `file`.",
        "correlation",
    )
    d: dict[int, tuple[float, ...]] = numbered_keys(
        PER_SPIN, "d_I: a number, or `[↑, ↓]`. P poles need the even orders up to 2P − 2. Odd ones are zero.", ORDERS
    )
    c: dict[int, tuple[float, ...]] = numbered_keys(PER_SPIN, "c_I in `unit`^I, written like d_I.", ORDERS)
    file: str | None = key(read.text, "The table, with V_I+ in `unit`^I.", None)
    unit: float = key(read.energy_unit, "`eV`, `Ry` or `Ha`.", "eV")
    added_density: dict[str, str] | None = key(
        read.by_element(read.text),
        "For some elements, a table of a radial density that is added to n in r_s and ζ, such as that of the core.",
        None,
    )


@dataclass(frozen=True)
class ExponentFit:
    """A `moments.spin_exponent` that is to be fitted to the magnetic moment."""

    fit_moment: float = key(read.positive(read.number), "Choose t so that the cell has this moment, in μB.")


@dataclass(frozen=True)
class EnergyZero:
    """The section `moments.energy_zero`: the energy from which the moments of the functional are measured."""

    reference: str = key(
        read.choice("interstitial", "absolute"),
        "`interstitial`: the mean potential of M1 between the atoms. `absolute`: the zero of the source's scale.",
        "interstitial",
    )
    radius: float | None = key(
        read.positive(read.number),
        "The interstitial region begins this far from the atoms. Without it, at 0.48 of the shortest bond.",
        None,
    )
    offset: float = key(read.energy, "Added to the reference.", "0 eV")


@dataclass(frozen=True)
class PlaneWaveMoments(KeyGroup):
    """The keys of `moments` that define the basis and the moment functional of plane waves."""

    section, place, is_in_every_fingerprint = "moments", 10, True
    idle_reasons = dict.fromkeys(("spin_exponent", "energy_zero"), "with this source")

    basis_states: int | Auto | None = key(
        read.or_auto(read.integer(1, MOST_STATES)),
        "Plane waves need it: N_S, the eigenstates of M1 that are kept, per spin channel if `spin` is `collinear`. "
        "Or `auto`.",
        None,
    )
    edge_width: float | None = key(
        read.positive(read.energy),
        "The moment potentials fade to their means over this energy below the top of those states. "
        "Without it, the basis ends at a hard edge.",
        None,
    )
    semicore_states: int | Auto = key(
        read.or_auto(read.integer(0, MOST_STATES)),
        "So many of the lowest states stay full, uncorrelated and outside the Wannier problem. Counted like N_S. "
        "Or `auto`.",
        "0",
    )
    potential: Potential | None = key(Section(Potential), "The moment potentials of plane waves.", None)
    spin_exponent: float | ExponentFit = key(
        Section(ExponentFit, read.checked(read.number, lambda t: abs(t) <= 10, "must lie between -10 and 10")),
        "t in the factor ζ^t of V_2+: a number, or a mapping that asks for a fit.",
        "0",
    )
    energy_zero: EnergyZero = key(Section(EnergyZero), "E0 in the moments M_I = (M1 − E0)^I + M_I+.", "{}")
