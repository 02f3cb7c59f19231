"""Ni through wannier90.x and back, and through WannierBerri. Needs Debian's wannier90. About ten minutes."""

import numpy as np
import peers
from harness import EXAMPLES, Report, parse_options, run_deck

DECK = EXAMPLES / "ni_quick.yaml"
POINTS = [[0.11, 0.23, -0.36], [0.4, 0.05, 0.77]]
COMMON = ("properties={ahc: {mesh: [72, 72, 72], temperature: 300 K}}", f"properties.points={POINTS}")
CASES = {"one pole": ("moments={basis_states: 36}",), "two poles": ()}


def main() -> None:
    options, report = parse_options(__doc__, "wannier90"), Report()
    for title, changes in CASES.items():
        print(title, flush=True)
        folder = options.output / title.replace(" ", "_")

        def run(*overrides: str, folder=folder, changes=changes) -> dict:
            return run_deck(DECK, folder, options.ranks, *COMMON, *changes, *overrides)

        ours = run("export={wannier90: true, hoppings: true}")
        seed = folder.resolve() / "wannier90" / "poles"
        theirs = peers.wannier90(seed)
        report.near("Ω_I of wannier90.x (Å²)", theirs["omega_i_A2"], ours["wannier"]["omega_i_A2"], 1e-3)
        report.show("Ω_total, ours (Å²)", ours["wannier"]["omega_total_A2"])
        report.show("Ω_total of wannier90.x (Å²)", theirs["omega_total_A2"], f"after {theirs['seconds']:.0f} s")
        for velocity in ("berry", "direct") if title == "one pole" else ("first_moment", "direct"):
            expected, back = (
                run(f"properties.ahc.velocity={velocity}", *gauge)["ahc"]["sigma_S_per_cm"][2]
                for gauge in ((), (f"wannier.gauge_file={seed}.chk",))
            )
            report.near(f"σ_xy in its gauge, {velocity} (S/cm)", back, expected, 0.03 * abs(expected))

        level = ours["ahc"]["fermi_energy_eV"]
        ahc = f"properties.ahc={{mesh: [24, 24, 24], fermi_energy: {level}, symmetry: false}}"
        job = {"seed": "model", "points": POINTS, "fermi_energy": level}
        job["sums"] = [{"mesh": 24, "fft": 12, "position": True}] * (title == "one pole")
        berri = peers.wannierberri(peers.wannierberri_python(options.output), seed.parent, **job)
        for kind in ("tb", "hr"):
            deviation = np.abs(np.subtract(berri[f"energies_{kind}"], ours["points"]["energies_eV"])).max()
            report.below(f"WannierBerri's bands, _{kind}.dat (μeV)", 1e6 * deviation, 1)
        if title == "one pole":
            expected = run(ahc)["ahc"]["sigma_S_per_cm"][2]
            report.near("its σ_xy on 24³ (S/cm)", berri["sums"][0]["sigma"][2], expected, 0.01)
    report.finish()


if __name__ == "__main__":
    main()
