"""Self-energies with known poles, and files that hold them as the DMFT codes write them. Energies are in eV."""

import h5py
import numpy as np

BETA = 20.0
MATSUBARA = (2 * np.arange(60) + 1) * np.pi / BETA
REAL = np.linspace(-12, 12, 481)


def one_pole(shift, energy, coupling, frequencies=1j * MATSUBARA):
    return shift + coupling**2 / (frequencies - energy)


def matrix_poles(size, frequencies=1j * MATSUBARA, seed=0):
    """A causal complex matrix (frequency, size, size) with two poles of rank one."""
    rng = np.random.default_rng(seed)
    static = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    couplings = (rng.normal(size=(size, 2)) + 1j * rng.normal(size=(size, 2))) / 2
    poles = np.einsum("ip,wp,jp->wij", couplings, 1 / (frequencies[:, None] - [-2.0, 3.0]), couplings.conj())
    return (static + static.conj().T) / 10 + poles


def columns_text(frequencies, columns, errors=(), heading=""):
    parts = [frequencies, *(part for column in columns for part in (column.real, column.imag, *errors))]
    return heading + "".join(" ".join(f"{number:.12f}" for number in row) + "\n" for row in zip(*parts, strict=True))


def edmft_text(frequencies, columns, at_infinity, double_counting, name="Edc"):
    return columns_text(frequencies, columns, heading=f"# s_oo= {at_infinity}\n# {name}= {double_counting}\n")


def dcore_text(frequencies, shells, axis="imaginary"):
    """`shells` has the matrices (frequency, n, n) of each shell by spin."""
    heading, columns = f"# Local self energy at {axis} frequency\n# [Column] Data\n# [1] Frequency\n", []
    for shell, blocks in enumerate(shells):
        for spin, values in blocks.items():
            for row, column in np.ndindex(values.shape[1:]):
                columns.append(values[:, row, column])
                for place, part in enumerate(("Re", "Im"), start=2 * len(columns)):
                    heading += f"# [{place}] {part}(Sigma_{{shell={shell}, spin={spin}, {row}, {column}}})\n"
    return columns_text(frequencies, columns, heading=heading)


def block_function(blocks, layout="new"):
    """A BlockGf for `write_archive`, from matrices on MATSUBARA, or on REAL with the layout `real`."""
    tree = {"block_names": list(blocks) if layout != "old" else np.array(list(blocks), dtype="S")}
    for name, values in blocks.items():
        if layout == "real":
            mesh = {"@Format": "MeshReFreq", "min": REAL[0], "max": REAL[-1]}
        elif layout == "old":
            mesh = {"domain": {"beta": BETA, "statistic": "F"}, "start_at_0": 1}
        else:
            mesh = {"@Format": "MeshImFreq", "beta": BETA, "statistic": "F", "positive_freq_only": 0}
            values = np.concatenate([values[::-1].conj().swapaxes(1, 2), values])
        tree[name] = {"data": values + 0j, "mesh": mesh | {"size": len(values)}}
    return tree


def write_archive(path, tree):
    """Write nested mappings and lists as TRIQS does. Names that begin with @ are attributes."""
    with h5py.File(path, "w") as archive:
        _write(archive, tree)
    return path


def _write(group, tree):
    for name, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        if str(name).startswith("@"):
            group.attrs[name[1:]] = value
        elif isinstance(value, dict | list):
            _write(group.require_group(str(name)), value)
        elif np.iscomplexobj(value):
            group[str(name)] = np.stack([value.real, value.imag], axis=-1)
            group[str(name)].attrs["__complex__"] = "1"
        else:
            group[str(name)] = value
