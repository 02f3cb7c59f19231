# bcc Fe in Kohn-Sham LDA, the usual test of an anomalous Hall calculation.
structure:
  unit: bohr
  cell: [[2.71175, 2.71175, 2.71175], [-2.71175, 2.71175, 2.71175], [-2.71175, -2.71175, 2.71175]]
  atoms:
    - {element: Fe, position: [0, 0, 0], moment: 3.0}
source:
  kind: planewave
  pseudopotentials:
    Fe: builtin:Fe.rel-pz-nc.upf
  cutoff: 70 Ry
  spin: spinor
  magnetization_axis: [0, 0, 1]
  scf: {mesh: [12, 12, 12], smearing: 0.005 Ry}
moments: {poles: 1, basis_states: 30}
wannier:
  mesh: [8, 8, 8]
  projections: {Fe: [s, p, d]}
  frozen_window: [-20 eV, 10 eV]
properties:
  bands: {}
  dos: {mesh: [48, 48, 48]}
  ahc: {mesh: [144, 144, 144], temperature: 300 K}
