# Three t2g bands from a Wannier90 file, with the first five terms of a local self-energy, as DMFT gives them.
# Here Σ(ω) = 1.2/(ω + 2) + 1.8/(ω - 3) for xy and xz, and yz is left uncorrelated.
structure:
  unit: angstrom
  cell: [[3.84, 0, 0], [0, 3.84, 0], [0, 0, 3.84]]
source:
  kind: tight_binding
  file: t2g_hr.dat
  orbitals: [[0, 0, 0], [0, 0, 0], [0, 0, 0]]
  spin: none
  electrons: 2
moments:
  poles: 3
  self_energy: [0, [3, 3, 0], [3, 3, 0], [21, 21, 0], [39, 39, 0]]
properties:
  points: [[0, 0, 0], [1/2, 0, 0]]
  bands: {window: &window [-5 eV, 6 eV]}
  spectral_function: {window: *window}
  dos: {mesh: [48, 48, 48], window: *window}
