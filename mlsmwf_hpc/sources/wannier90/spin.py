"""How many electrons a state of Wannier90's files holds, and whether two seednames are the channels of one crystal."""

import re
from dataclasses import dataclass, field

import numpy as np

from mlsmwf_hpc.crystal.mesh import POINT_TOLERANCE
from mlsmwf_hpc.crystal.stencil import same_steps
from mlsmwf_hpc.deck.load import Deck
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.sources.shared.reading import SAME_CELL
from mlsmwf_hpc.sources.wannier90.seedname import Seed, found_files
from mlsmwf_hpc.units import EV, MEV

SAME_LEVEL = 1 * MEV
# As in Fe_up, wannier90.dn, case_down, and VASP's wannier90.1 and wannier90.2.
CHANNEL_NAMES = {
    "up": re.compile(r"(.*[\W_])?(spin)?up|wannier90\.1"),
    "down": re.compile(r"(.*[\W_])?(spin)?(dn|dw|down)|wannier90\.2"),
}
HOW_TO_SAY = (
    "For one channel of a magnet set 'source.spin: spinless', for both 'source.seedname: [UP, DOWN]', and for a "
    "crystal without magnetism 'source.spin: none'."
)


@dataclass(frozen=True)
class SpinChoice:
    """How the states of Wannier90's files are taken to carry spin, with the remarks on that choice."""

    spin: str
    """`spinless`, `none`, `collinear` or `spinor`."""
    is_assumed: bool = False
    """Whether neither the deck nor the files say it."""
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def choose_spin(deck: Deck, wish: str | None, seeds: list[Seed]) -> SpinChoice:
    """How the states carry spin, from the deck's `source.spin` (`wish`), the .win and the files beside it."""
    if len(seeds) == 2:
        return SpinChoice("collinear", warnings=_pair_warnings(*seeds))
    (seed,) = seeds
    win, sign = seed.win, _sign_of_spinors(seed)
    if win.spin == "spinor" or (wish or win.spin) == "spinless":
        return SpinChoice("spinor" if win.spin == "spinor" else "spinless")
    if sign and not wish and not win.spin and "spinors" not in win.lines:
        text = f"{win.path} lacks 'spinors = true', but {sign}. The states are taken as spinors, of one electron each."
        return SpinChoice("spinor", warnings=[f"{text} Add that keyword, or else set source.spin."])
    if sign:
        text = f"Each state of {win.path} counts twice, for both spins, although {sign}."
        return SpinChoice("none", warnings=[f"{text} If the states are spinors, set 'spinors = true' in the .win."])
    if wish or win.spin:
        return SpinChoice("none")

    text = f"{win.path} says nothing of spin, so each state counts twice, for both spins"
    if channel := _named_channel(seed):
        return SpinChoice("none", True, warnings=[f"{text}, although its name suggests spin {channel}. {HOW_TO_SAY}"])
    if any(request.is_hall_effect for request in deck.settings.properties.values()):
        return SpinChoice("none", True, [f"{text}. postw90 has no such factor 2 in the Hall effect. {HOW_TO_SAY}"])
    return SpinChoice("none", True)


def require_one_crystal(up: Seed, down: Seed) -> None:
    """Refuses two seednames that cannot be the ↑ and the ↓ channel of one collinear calculation."""
    first, second = up.win, down.win
    if first.path.resolve() == second.path.resolve():
        raise InputError("the same seedname is given twice. For equal channels give it once, with 'spin: none'.")
    for seed in (up, down):
        if seed.win.spin == "spinor":
            raise InputError(f"{seed.win.where('spinors')}: spinors hold both spins. Give this seedname alone.")
    if (first.channel, second.channel) == ("down", "up"):
        raise InputError(f"{first.where('spin')}: this is spin down, and the list is [UP, DOWN]. Exchange the two.")
    for name, is_same in {
        "unit_cell_cart": np.abs(first.crystal.lattice.vectors - second.crystal.lattice.vectors).max() <= SAME_CELL,
        "mp_grid": first.mesh == second.mesh,
        "kpoints": np.abs(first.offset - second.offset).max() <= 2 * POINT_TOLERANCE,
        "num_wann": first.functions == second.functions,
        "num_bands": first.bands == second.bands,
    }.items():
        if not is_same:
            raise InputError(
                f"{second.where(name)}: {name} differs from {first.path.name}, and the two channels must share it."
            )
    if not same_steps(up.stencil.steps, down.stencil.steps):
        raise InputError(f"{down.files['mmn']} has other neighbours than {up.files['mmn'].name}. Write both alike.")


def common_fermi_level(seeds: list[Seed]) -> float | None:
    """The Fermi level in Ha that the .win files give, or None. It is an error if they disagree."""
    levels = [seed.win.fermi_level for seed in seeds if seed.win.fermi_level is not None]
    if levels and np.ptp(levels) > SAME_LEVEL:
        raise InputError(
            f"{seeds[1].win.where('fermi_energy')}: fermi_energy is {levels[1] / EV:g} eV, and {levels[0] / EV:g} eV "
            f"in {seeds[0].win.path.name}. Both channels have one level: give source.fermi_energy or source.electrons."
        )
    return levels[0] if levels else None


def _pair_warnings(up: Seed, down: Seed) -> list[str]:
    warnings = []
    for seed, arrow, opposite in ((up, "↑", "down"), (down, "↓", "up")):
        if (seed.win.channel or _named_channel(seed)) == opposite:
            witness = seed.win.where("spin") if seed.win.channel else "its name"
            warnings.append(
                f"source.seedname is [UP, DOWN], so {seed.stem.name} is taken as {arrow}, "
                f"although {witness} says {opposite}."
            )
            break
    first, second = up.win.crystal, down.win.crystal
    if first.elements and second.elements:
        apart = first.lattice.periodic_distance(first.positions[:, None] - second.positions) > 10 * SAME_CELL
        if apart.all(axis=0).any() or apart.all(axis=1).any():
            warnings.append(f"{up.win.path} and {down.win.path} have other atoms, so they may not be of one crystal.")
    return warnings


def _sign_of_spinors(seed: Seed) -> str | None:
    spin_file = found_files(seed.stem, "spn").get("spn")
    return seed.win.sign_of_spinors or (f"there is a {spin_file.name}" if spin_file else None)


def _named_channel(seed: Seed) -> str | None:
    return next((channel for channel, name in CHANNEL_NAMES.items() if name.fullmatch(seed.stem.name.lower())), None)
