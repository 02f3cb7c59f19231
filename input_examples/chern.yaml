# Moments from another program. Run `python chern_moments.py` first, which writes the file.
source:
  kind: moment_file
  file: chern_moments.h5
properties:
  bands:
    path:
      - {label: Γ, point: [0, 0, 0]}
      - {label: X, point: [1/2, 0, 0]}
      - {label: M, point: [1/2, 1/2, 0]}
      - {label: Γ, point: [0, 0, 0]}
  ahc: {mesh: [120, 120, 1], fermi_shifts: {from: -3 eV, to: 3 eV, count: 121}}
