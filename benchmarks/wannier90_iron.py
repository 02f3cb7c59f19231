"""The Fe case of Wannier90's test suite against postw90's figures. Its files are not shipped here. Some seconds."""

import argparse
import tempfile
from pathlib import Path

import yaml
from harness import Report, run_deck

AHC = {"mesh": [10, 10, 10], "fermi_energy": 12.6279, "temperature": "0 K", "symmetry": False, "velocity": "berry"}
POSTW90_SIGMA = {"yz": 0.0334, "zx": 0.0572, "xy": 1222.1510}  # S/cm
POSTW90_MOMENT = 3.090787  # μB


def main() -> None:
    parser, report = argparse.ArgumentParser(description=__doc__), Report()
    parser.add_argument("seedname", type=Path, help="FOLDER/Fe, with .win, .eig, .amn, .mmn, .spn and .chk.fmt")
    deck = {
        "source": {"kind": "wannier90", "seedname": str(parser.parse_args().seedname.resolve()), "gauge": "checkpoint"},
        "wannier": {"replicas": False},
        "properties": {"ahc": AHC, "spin": {"mesh": [4, 4, 4]}},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "iron.yaml")
        path.write_text(yaml.safe_dump(deck))
        results = run_deck(path, Path(folder, "out"), 1)
    for (name, reference), sigma in zip(POSTW90_SIGMA.items(), results["ahc"]["sigma_S_per_cm"], strict=True):
        report.near(f"σ_{name} (S/cm)", sigma, reference, 0.01)
    report.near("spin moment (μB)", results["spin"]["moment_muB"][2], POSTW90_MOMENT, 1e-6)
    report.finish()


if __name__ == "__main__":
    main()
