# fcc Ni with one pole, which is Kohn-Sham LDA: the control for ni_ahc.yaml.
structure:
  unit: bohr
  cell: [[-3.325, 0, 3.325], [0, 3.325, 3.325], [-3.325, 3.325, 0]]
  atoms:
    - {element: Ni, position: [0, 0, 0], moment: 1.0}
source:
  kind: planewave
  pseudopotentials:
    Ni: builtin:Ni.rel-pz-nc.upf
  cutoff: 70 Ry
  spin: spinor
  magnetization_axis: [0, 0, 1]
  scf: {mesh: [12, 12, 12], smearing: 0.005 Ry}
moments: {poles: 1, basis_states: 36}
wannier:
  mesh: [8, 8, 8]
  projections: {Ni: [s, p, d]}
  frozen_window: [-20 eV, 10 eV]
properties:
  bands: {}
  dos: {mesh: [48, 48, 48]}
  ahc: {mesh: [144, 144, 144], temperature: 300 K}
