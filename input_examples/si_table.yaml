# Silicon with moment potentials from a table. Put your own functional in its place.
structure:
  unit: bohr
  cell: [[-5.13, 0, 5.13], [0, 5.13, 5.13], [-5.13, 5.13, 0]]
  atoms:
    - {element: Si, position: [0, 0, 0]}
    - {element: Si, position: [1/4, 1/4, 1/4]}
source:
  kind: planewave
  pseudopotentials:
    Si: builtin:Si.pz-nc.upf
  cutoff: 24 Ry
  scf: {mesh: [6, 6, 6]}
moments:
  poles: 2
  basis_states: 14
  potential: {form: table, file: potentials.dat, unit: eV}
