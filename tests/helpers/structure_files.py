"""Small structure files, and reading them."""

CIF = """data_x
_symmetry_space_group_name_H-M '{group}'
_cell_length_a {a}
_cell_length_b {a}
_cell_length_c {c}
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma {gamma}
loop_
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
{site}
"""
DIAMOND = CIF.format(group="F d -3 m", a=5.43, c=5.43, gamma=90, site="Si 0 0 0 1")
POSCAR = "iron\n2.87\n1 0 0\n0 1 0\n0 0 1\nFe\n2\nDirect\n0 0 0\n0.5 0.5 0.5\n"
WITHOUT_MPI = "import atexit, os, sys; atexit.register(lambda: 'mpi4py' in sys.modules and os._exit(99))\n"


def structure(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def pw(keys="", lattice="ibrav=1, A=3", species=("Fe1 56 Fe.upf", "Fe2 56 Fe.upf"), positions=None, cards=""):
    """The lattice is on line 2, and the keys on line 3."""
    labels = [line.split()[0] for line in species]
    positions = positions or "crystal\n" + "\n".join(f"{name} {n / 2} {n / 2} {n / 2}" for n, name in enumerate(labels))
    heading = f"&system\n {lattice}, nat={len(labels)}, ntyp={len(labels)}\n {keys}\n/\nATOMIC_SPECIES\n"
    return heading + "\n".join(species) + f"\nATOMIC_POSITIONS {positions}\n{cards}\n"


TILTED = pw("noncolin=T, starting_magnetization=3, -1, angle1=2*90, tot_charge=1")
