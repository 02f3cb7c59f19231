"""The digits lost with the number of poles, and the Hubbard closure against exact diagonalisation. Seconds."""

import numpy as np
import yaml
from clusters import Cluster, ring
from harness import Report, parse_options, run_deck
from scipy.optimize import brentq
from scipy.stats import unitary_group

from mlsmwf_hpc.moments.poles import Poles, solve_poles
from mlsmwf_hpc.moments.series import SpectralMoments

SIZE, TRIALS = 18, 20
SITES, ELECTRONS, TEMPERATURE = 4, 0.7, 0.5


def pole_error(poles: int, centre: float) -> float:
    """The median over random spectra of half width 1 of the largest error of a pole."""
    rng, count, errors = np.random.default_rng(0), poles * SIZE, []
    for _ in range(TRIALS):
        energies = centre + (np.arange(count) + rng.random(count)) * 2 / count - 1
        exact = Poles(energies, unitary_group.rvs(count, random_state=rng).reshape(poles, SIZE, count))
        errors.append(
            np.abs(solve_poles(SpectralMoments.from_powers(exact.powers(0)), np.zeros(3)).energies - energies).max()
        )
    return float(np.median(errors))


def ring_deck(u: float, intersite: str) -> dict[str, object]:
    source = {"kind": "tight_binding", "spin": "collinear", "orbitals": [[0, 0, 0]], "electrons": ELECTRONS}
    controls = {"hoppings": [{"cell": [1, 0, 0], "value": -1}], "scf": {"mesh": [SITES, 1, 1], "smearing": TEMPERATURE}}
    return {
        "structure": {"unit": "angstrom", "cell": np.diag([3, 9, 9]).tolist()},
        "source": source | controls,
        "moments": {"hubbard": {"u": u, "intersite": intersite}},
    }


def exact_ring(u: float) -> tuple[float, float]:
    """The chemical potential and the double occupancy."""

    def cluster(level: float) -> Cluster:
        return Cluster(ring(SITES, -np.eye(2)), u, level, TEMPERATURE)

    def surplus(level: float) -> float:
        filled = cluster(level)
        return filled.correlation(filled.c, filled.c).trace().real / SITES - ELECTRONS

    level = brentq(surplus, -3, 3, xtol=1e-6)
    return level, cluster(level).mean(cluster(level).pairs[0]).real


def main() -> None:
    options, report = parse_options(__doc__, "moments"), Report()
    print("largest error of a pole, per half width, for P = 1 to 8")
    for centre in (0, 1, 3):
        errors = [pole_error(poles, centre) for poles in range(1, 9)]
        print(f"  energy zero {centre} half widths off centre:", *(f"{error:8.0e}" for error in errors))
        if centre < 2:
            report.below("digits lost at P = 5", np.log10(errors[4] / np.finfo(float).eps), 9)
    for u in (1.0, 4.0, 8.0):
        level, pairs = exact_ring(u)
        print(f"ring of {SITES} sites, t = 1 eV, U = {u:g} eV: exact μ = {level:.4f} eV, ⟨n↑ n↓⟩ = {pairs:.4f}")
        for intersite in ("factorised", "none"):
            deck = options.output / f"ring_{u:g}_{intersite}.yaml"
            deck.write_text(yaml.safe_dump(ring_deck(u, intersite)))
            scf = run_deck(deck, deck.with_suffix(""), options.ranks)["scf"]
            report.show(f"μ, intersite: {intersite}", scf["fermi_energy_eV"])
            report.show(f"⟨n↑ n↓⟩, intersite: {intersite}", scf["double_occupancies"][0])
    report.finish()


if __name__ == "__main__":
    main()
