"""Whether σ_xy lies within its error in seeded random layers with narrow gaps, and in noisy models. A few minutes.

The truth is a Chern number that follows from the signs of the masses, or the result of the model without noise.
"""

import json
from pathlib import Path

import numpy as np
from close_bands import hoppings_of, narrow_layer, spin_orbit_cube, with_noise
from harness import Report, run_parts

from mlsmwf_hpc import NotConvergedError, run

LAYERS, NOISY_MODELS = 60, 10
RESPONSES = {
    "ahc": ("sigma_S_per_cm", "error_S_per_cm"),
    "spin_hall": ("sigma_S_per_cm", "error_S_per_cm"),
    "nernst": ("alpha_A_per_m_K", "error_A_per_m_K"),
    "torkance": ("even_eA", "even_error_eA"),
    "optical": ("real_S_per_cm", "real_error_S_per_cm"),
}


def _results(deck: dict, folder: Path) -> dict:
    folder.mkdir(exist_ok=True)
    (path := folder / "deck.yaml").write_text(json.dumps(deck))
    return run(path, output=folder / "out", quiet=True)


def layers(output: Path, report: Report) -> None:
    for way, points in (("to 2 S/cm", {"tolerance": 2}), ("on 200²", {"mesh": [200, 200, 1]})):
        ratios, warned, refused, silent = [], 0, 0, 0
        for seed in range(LAYERS):
            deck, truth = narrow_layer(np.random.default_rng(seed))
            try:
                results = _results(deck | {"properties": {"ahc": points}}, output / f"layer{seed}")
            except NotConvergedError:
                refused += 1
                continue
            miss, error = abs(results["ahc"]["sigma_S_per_cm"][2] - truth), results["ahc"]["error_S_per_cm"][2]
            ratios.append(miss / max(error, 1e-9))
            warned += bool(results["warnings"])
            silent += miss > max(error, points.get("tolerance", 0)) and not results["warnings"]
        report.show(f"{way}: median of true error / estimate", np.median(ratios), f"at most {max(ratios):.2f}")
        report.show("  runs with a warning", warned, f"and {refused} refused, of {LAYERS}")
        report.below("  runs that are wrong in silence", silent, 0.5)


def noise(output: Path, report: Report) -> None:
    """Noise breaks time reversal and inversion, so a response that they forbid takes on a small value of its own."""
    for title, is_polar_magnet, forbidden in (
        ("Kramers pairs", False, ("ahc", "nernst", "torkance")),
        ("a polar magnet", True, ()),
    ):
        changes = np.max([_changes_by_noise(output, seed, is_polar_magnet) for seed in range(NOISY_MODELS)], axis=0)
        for (name, (value, _)), (change, ratio) in zip(RESPONSES.items(), changes, strict=True):
            if name in forbidden:
                report.show(f"{title}, {name}: 1000 × {value}", 1000 * change, f"{ratio:.2g} times its error")
            else:
                report.below(f"{title}, {name}: change / error", ratio, 1)


def _changes_by_noise(output: Path, seed: int, is_polar_magnet: bool) -> list[tuple[float, float]]:
    """For each response, the largest change of a component, and that over the largest error."""
    rng, mesh = np.random.default_rng(seed), {"mesh": [20, 20, 20]}
    deck, blocks = spin_orbit_cube(rng, is_polar_magnet)
    deck["properties"] = dict.fromkeys(RESPONSES, mesh | {"temperature": "300 K"}) | {"torkance": mesh}
    results = []
    for name, variant in (("clean", blocks), ("noisy", with_noise(blocks, rng))):
        deck["source"]["hoppings"] = hoppings_of(variant)
        results.append(_results(deck, output / f"{name}{'_magnet' * is_polar_magnet}{seed}"))
    clean, noisy = results
    changes = {
        name: np.abs(np.subtract(noisy[name][value], clean[name][value])).max()
        for name, (value, _) in RESPONSES.items()
    }
    return [(changes[name], changes[name] / np.max(noisy[name][error])) for name, (_, error) in RESPONSES.items()]


if __name__ == "__main__":
    run_parts(__doc__, "narrow_gaps", {"layers": layers, "noise": noise})
