"""Runs in WannierBerri's own environment: python wannierberri_job.py JOB.json, which gets the answers added."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import wannierberri as wb

path = Path(sys.argv[1])
job = json.loads(path.read_text())
system = wb.system.System_R.from_tb_dat(tb_file=f"{job['seed']}_tb.dat", berry=job["position"])
if points := job.get("points"):
    from_hr = wb.system.System_R.from_hr_file(job["seed"], system.wannier_centers_cart, system.real_lattice)
    for name, own in (("tb", system), ("hr", from_hr)):
        job[f"energies_{name}"] = [wb.evaluate_k(own, k, quantities=["energy"]).tolist() for k in points]

job["sigma"], job["seconds"] = [], []
formula = {"external_terms": job["position"]}
for mesh, fft in job["meshes"]:
    start = time.perf_counter()
    result = wb.run(
        system,
        wb.Grid(system, NKdiv=np.array(mesh) // fft, NKFFT=fft, use_symmetry=False),
        {"ahc": wb.calculators.static.AHC(Efermi=np.array([job["fermi_energy"]]), kwargs_formula=formula)},
        use_irred_kpt=False,
        symmetrize=False,
        parallel=False,
    )
    job["seconds"].append(time.perf_counter() - start)
    job["sigma"].append((result.results["ahc"].data[0] / 100).tolist())
path.write_text(json.dumps(job))
