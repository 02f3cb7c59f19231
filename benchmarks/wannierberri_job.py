"""Runs in WannierBerri's own environment: python wannierberri_job.py JOB.json, which gets the answers added.

A job has a `seed`, a `fermi_energy`, perhaps `points` for bands and `generators` of the symmetry, and `sums`.
Each of those has the edges of its `mesh` and its `fft`, whether it uses the `position`, and perhaps a temperature.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import wannierberri as wb

path = Path(sys.argv[1])
job = json.loads(path.read_text())
system = wb.system.System_R.from_tb_dat(tb_file=f"{job['seed']}_tb.dat", berry=True)
if points := job.get("points"):
    from_hr = wb.system.System_R.from_hr_file(job["seed"], system.wannier_centers_cart, system.real_lattice)
    for name, loaded in (("tb", system), ("hr", from_hr)):
        job[f"energies_{name}"] = [wb.evaluate_k(loaded, k, quantities=["energy"]).tolist() for k in points]
if is_symmetric := "generators" in job:
    system.set_pointgroup(job["generators"])

for task in job["sums"]:
    start, kelvin = time.perf_counter(), task.get("kelvin")
    levels = job["fermi_energy"] + (np.linspace(-0.25, 0.25, 101) if kelvin else np.zeros(1))
    smoother = wb.smoother.FermiDiracSmoother(levels, kelvin) if kelvin else None
    formula = {"external_terms": task["position"]}
    ahc = wb.calculators.static.AHC(Efermi=levels, smoother=smoother, kwargs_formula=formula)
    grid = wb.Grid(system, NKdiv=task["mesh"] // task["fft"], NKFFT=task["fft"], use_symmetry=is_symmetric)
    result = wb.run(system, grid, {"ahc": ahc}, use_irred_kpt=is_symmetric, symmetrize=is_symmetric, parallel=False)
    task["seconds"] = time.perf_counter() - start
    task["sigma"] = (result.results["ahc"].dataSmooth[len(levels) // 2] / 100).tolist()
path.write_text(json.dumps(job))
