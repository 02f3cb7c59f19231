# The anisotropy of bcc iron, stretched along z to c/a = 1.15 at constant volume, in LDA.
structure:
  unit: bohr
  cell: [[-2.587, 2.587, 2.975], [2.587, -2.587, 2.975], [2.587, 2.587, -2.975]]
  atoms:
    - {element: Fe, position: [0, 0, 0], moment: 2.5}
source:
  kind: planewave
  pseudopotentials:
    Fe: builtin:Fe.rel-pz-nc.upf
  cutoff: 70 Ry
  spin: spinor
  magnetization_axis: [0, 0, 1]
  scf: {mesh: [12, 12, 12], smearing: 0.005 Ry}
moments:
  basis_states: 30
wannier:
  mesh: [8, 8, 8]
  projections: {Fe: [s, p, d]}
  frozen_window: [-50 eV, 4 eV]
properties:
  bands: {}
  spin: {mesh: [64, 64, 64], temperature: 300 K}
  anisotropy: {mesh: [64, 64, 64], temperature: 300 K, to: [1, 0, 0], count: 5}
