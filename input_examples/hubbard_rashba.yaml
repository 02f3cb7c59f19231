# The Hubbard-Rashba ferromagnet on a square lattice, from four self-consistent moments:
# H = -2t (cos kx + cos ky) + 2λ (σx sin ky - σy sin kx) + U n↑ n↓, with t = 0.5 eV and λ = 0.05 eV.
structure:
  unit: angstrom
  cell: [[3, 0, 0], [0, 3, 0], [0, 0, 10]]   # layers 10 Å apart: e²/h per layer is 387.40 S/cm
source:
  kind: tight_binding
  spin: spinor
  orbitals: [[0, 0, 0]]
  hoppings:
    - {cell: [1, 0, 0], value: [[-0.5, 0.05], [-0.05, -0.5]]}
    - {cell: [0, 1, 0], value: [[-0.5, -0.05i], [-0.05i, -0.5]]}
  electrons: 0.7
  magnetization_axis: [0, 0, 1]
  scf: {mesh: [128, 128, 1], smearing: 300 K}
moments:
  hubbard: {u: 10 eV, moment: 0.5}
properties:
  bands:
    path: &path
      - {label: Γ, point: [0, 0, 0]}
      - {label: X, point: [1/2, 0, 0]}
      - {label: M, point: [1/2, 1/2, 0]}
      - {label: Γ, point: [0, 0, 0]}
    window: &window [-4 eV, 13 eV]
  spectral_function: {path: *path, window: *window}
  dos: {mesh: [300, 300, 1], window: *window}
  ahc: {mesh: [400, 400, 1], temperature: 300 K, fermi_shifts: {from: -3 eV, to: 2 eV, count: 101}}
  spin: {mesh: [256, 256, 1], temperature: 300 K}
  anisotropy: {mesh: [256, 256, 1], temperature: 300 K, to: [1, 0, 0], count: 5}
