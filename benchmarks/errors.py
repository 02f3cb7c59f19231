"""Whether the true error of σ_xy lies within its estimate, and how many points refinement saves. About half an hour.

For Ni and Fe the truth is a fine even mesh, which shares no rule with the refinement. Its own error is allowed for.
"""

import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from chern import chern_insulator, doped_conductivity
from harness import EXAMPLES, Report, run_deck, run_parts

FINEST = 400
EDGES = (48, 64, 80, 100, 120, 144, 170, 200)
METALS = {"ni": ("ni_lda", (40, 20, 10)), "fe": ("fe_lda", (12, 6, 3))}

Sum = tuple[float, float, int]
"""σ_xy and its estimated error in S/cm, and the points that were computed."""


def _sum(deck: Path, folder: Path, kelvin: float, **points: object) -> Sum:
    properties = json.dumps({"ahc": points | {"temperature": f"{kelvin} K"}})
    ahc = run_deck(deck, folder, 2, f"properties={properties}")["ahc"]
    return ahc["sigma_S_per_cm"][2], ahc["error_S_per_cm"][2], ahc["points"]


def _judge(
    report: Report,
    sigma: Callable[..., Sum],
    truth: float,
    doubt: float,
    meshes: Sequence[list[int]],
    tolerances: Sequence[float],
) -> None:
    """A tolerance must hold. The estimate of a mesh is known to fall short at times, so it is only shown."""
    for mesh in meshes:
        value, estimate, count = sigma(mesh=mesh)
        remark = f"estimate {estimate:.4g}" + ", too small" * (abs(value - truth) > estimate + doubt)
        report.show(f"  error on {mesh[0]} per axis, {count} points", abs(value - truth), remark)
    for tolerance in tolerances:
        value, estimate, count = sigma(tolerance=tolerance)
        report.show(f"  σ_xy to {tolerance} S/cm, {count} points", value, f"± {estimate:.3g}")
        report.below("    its error", abs(value - truth), estimate + doubt)


def metal(deck: str, tolerances: Sequence[float], output: Path, report: Report) -> None:
    for kelvin, asked in ((300, tolerances), (0, tolerances[:2])):
        sigma = partial(_sum, EXAMPLES / f"{deck}.yaml", output / deck, kelvin)
        truth, doubt, count = sigma(mesh=[FINEST] * 3)
        report.show(f"{kelvin} K: σ_xy on {FINEST}³ (S/cm)", truth, f"± {doubt:.2f}, {count} points")
        _judge(report, sigma, truth, doubt, [[edge] * 3 for edge in EDGES], asked)


def model(output: Path, report: Report) -> None:
    """With holes, at T = 0. The Fermi level is found from their number."""
    (truth, electrons), deck = doped_conductivity(1.9, -0.25), chern_insulator([1], mass=1.9)
    del deck["source"]["fermi_energy"]
    deck["source"]["electrons"] = electrons
    (path := output / "chern.yaml").write_text(json.dumps(deck))
    report.show("exact σ_xy (S/cm)", truth)
    meshes = [[10 * edge, 10 * edge, 1] for edge in EDGES]
    _judge(report, partial(_sum, path, output / "chern", 0), truth, 0, meshes, (1, 0.3, 0.1))


if __name__ == "__main__":
    run_parts(__doc__, "errors", {"model": model} | {name: partial(metal, *case) for name, case in METALS.items()})
