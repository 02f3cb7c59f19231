"""Files as other programs write them, made here from the descriptions of their formats."""

import struct
from itertools import product

import numpy as np

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.spin import PAULI
from mlsmwf_hpc.units import ANGSTROM, EV
from tests.helpers.models import bloch_matrices, random_model


def hopping_file(model, with_cell=True, degeneracy=1):
    """The text of a _tb.dat, or else of a _hr.dat."""
    size, count = len(model.centres), len(model.cells)
    position = model.position + (~model.cells.any(axis=1))[:, None, None, None] * model.centres.T[:, None] * np.eye(
        size
    )
    lines = ["a model", *(" ".join(map(str, row)) for row in model.lattice.vectors / ANGSTROM if with_cell)]
    lines += [str(size), str(count), *(f"{degeneracy:5d}" * min(15, count - i) for i in range(0, count, 15))]
    for operator in (model.hamiltonian[:, None] / EV, position / ANGSTROM)[: 1 + with_cell]:
        for cell, matrices in zip(model.cells, operator * degeneracy, strict=True):
            where = " ".join(map(str, cell))
            lines += ["", where] * with_cell
            for n, m in np.ndindex(size, size):
                values = " ".join(f"{z.real:.14e} {z.imag:.14e}" for z in matrices[:, m, n].astype(complex))
                lines.append(f"{'' if with_cell else where} {m + 1} {n + 1} {values}")
    return "\n".join(lines) + "\n"


def numbers(values):
    flat = [repr(float(value)) for value in np.ravel(values)]
    return "\n".join(" ".join(flat[start : start + 4]) for start in range(0, len(flat), 4))


def version1_text(pseudo):
    """UPF version 1 of a relativistic PZ pseudopotential with a core charge."""
    header = ["0", pseudo.element, "NC", "T", " SLA  PZ   NOGX NOGC   PZ   Exchange-Correlation", f"{pseudo.valence} Z"]
    header += ["0.0", "0.0 0.0", "2", f"{len(pseudo.radii)} points", f"{len(pseudo.orbitals)} {len(pseudo.projectors)}"]
    points = pseudo.projector_points
    couplings = [
        f"{i + 1} {j + 1} {float(2 * pseudo.couplings[i, j])!r}" for i, j in np.argwhere(np.triu(pseudo.couplings))
    ]
    extra = [f"nl 1 {own.angular_momentum} {own.total_angular_momentum} 0.0" for own in pseudo.orbitals]
    extra += [f"{own.angular_momentum} {own.total_angular_momentum}" for own in pseudo.projectors]
    sections = [
        ("INFO", "a & b"),
        ("HEADER", "\n".join(header)),
        ("R", numbers(pseudo.radii)),
        ("RAB", numbers(pseudo.radial_steps)),
        ("NLCC", numbers(pseudo.core_density)),
        ("LOCAL", numbers(2 * pseudo.local)),
        *(
            ("BETA", f"{n} {beta.angular_momentum} Beta L\n{points}\n{numbers(beta.values[:points])}\n2.4 2.4\n3D")
            for n, beta in enumerate(pseudo.projectors, start=1)
        ),
        ("DIJ", "\n".join([f"{len(couplings)} nonzero", *couplings])),
        (
            "PSWFC",
            "\n".join(f"nl {own.angular_momentum} 0.0 Wavefunction\n{numbers(own.values)}" for own in pseudo.orbitals),
        ),
        ("RHOATOM", numbers(pseudo.valence_shell_density)),
        ("ADDINFO", "\n".join(extra)),
    ]
    return "".join(f"<PP_{tag}>\n{content}\n</PP_{tag}>\n" for tag, content in sections)


def records(*payloads, longest=2**31, order="<"):
    """Fortran's sequential records, split into parts as gfortran does."""
    content = b""
    for payload in payloads:
        parts = [payload[start : start + longest] for start in range(0, len(payload) or 1, longest)]
        for place, part in enumerate(parts):
            signs = (-1 if place < len(parts) - 1 else 1, -1 if place else 1)
            content += (
                struct.pack(f"{order}i", signs[0] * len(part)) + part + struct.pack(f"{order}i", signs[1] * len(part))
            )
    return content


class Calculation:
    """A model of point-like spinors in an orthorhombic cell, as a first-principles code hands it to Wannier90.

    Its bands lie between two foreign ones, and its orbitals are the exact Wannier functions.
    """

    def __init__(self, mesh=(4, 4, 4), offset=0.0, shuffle=False, size=4):
        rng = np.random.default_rng(0)
        self.model = model = random_model(rng, size, 0.01, Lattice(np.diag([5.0, 5.5, 6.1])))
        self.mesh, self.size, self.shuffle = np.array(mesh), size, rng.permutation if shuffle else np.asarray
        self.points = self.shuffle((np.indices(mesh).reshape(3, -1).T + offset) / mesh - [0, 1, 0])
        energies, vectors = np.linalg.eigh(bloch_matrices(model, model.hamiltonian, self.points))
        self.energies = np.pad(energies / EV, [(0, 0), (1, 1)], constant_values=(-90, 190))
        self.states = np.pad(
            vectors * np.exp(2j * np.pi * rng.random((len(vectors), 1, size))), [(0, 0), (0, 0), (1, 1)]
        )
        self.steps = np.array([step for step in product((-1, 0, 1), repeat=3) if np.abs(step).sum() == 1])

    def overlaps(self, step):
        """The neighbours, their reciprocal lattice vectors, and the matrices."""
        offsets = (self.points + step / self.mesh)[:, None] - self.points
        ahead = np.abs(offsets - np.rint(offsets)).sum(axis=2).argmin(axis=1)
        phases = np.exp(-1j * self.model.centres @ (step / self.mesh @ self.model.lattice.reciprocal))
        matrices = self.states.conj().swapaxes(1, 2) @ (phases[:, None] * self.states[ahead])
        return ahead, np.rint(offsets[np.arange(len(ahead)), ahead]).astype(int), matrices

    def files(self):
        """By ending."""
        points, bands = self.energies.shape
        cell, k_points = (
            ("\n".join(" ".join(f"{x:.12f}" for x in row) for row in rows))
            for rows in (self.model.lattice.vectors / ANGSTROM, self.points)
        )
        win = (
            f"num_wann = {self.size}\nnum_bands = {bands}\nspinors = true\nmp_grid = {' '.join(map(str, self.mesh))}\n"
        )
        win += "dis_win_min = -80\ndis_froz_max = 1.0e1\nexclude_bands = 1,6-9\n"
        win += f"begin unit_cell_cart\nang\n{cell}\nend unit_cell_cart\nbegin kpoints\n{k_points}\nend kpoints\n"
        nnkp = f"File written on 1Jan\ncalc_only_A  :  F\nbegin real_lattice\n{cell}\nend real_lattice\n"
        nnkp += f"begin kpoints\n{points}\n{k_points}\nend kpoints\n"
        nnkp += "begin exclude_bands\n5\n1\n6\n7\n8\n9\nend exclude_bands\n"
        blocks = [
            f"{k + 1} {ahead[k] + 1} {' '.join(map(str, wraps[k]))}\n" + pairs(matrices[k].T)
            for ahead, wraps, matrices in map(self.overlaps, self.steps)
            for k in range(points)
        ]
        by_point = np.arange(len(blocks)).reshape(6, points).T.ravel()
        lines = [
            f"{m + 1} {n + 1} {k + 1} {pairs(self.states[k, n, m].conj())}" for k, n, m in np.ndindex(self.states.shape)
        ]
        return {
            "win": win,
            "nnkp": nnkp,
            "mmn": f"made up\n{bands} {points} 6\n" + "".join(blocks[place] for place in self.shuffle(by_point)),
            "amn": f"made up\n{bands} {points} {self.size}\n" + "".join(self.shuffle(lines)),
            "eig": "".join(f"{n + 1:5d}{k + 1:5d}{e:18.12f}\n" for (k, n), e in np.ndenumerate(self.energies)),
            "spn": f"made up\n{bands} {points}\n" + pairs(self.spin_triangles()),
        }

    def spin_triangles(self):
        spins = (
            self.states.conj().swapaxes(1, 2)[:, None] @ np.kron(np.eye(self.size // 2), PAULI) @ self.states[:, None]
        )
        return np.array([spins[:, :, n, m] for m in range(self.size + 2) for n in range(m + 1)]).swapaxes(0, 1)

    def checkpoint_items(self):
        """The exact gauge, with the lowest band outside the window."""
        points, bands = self.energies.shape
        vectors, identity = (
            self.model.lattice.vectors / ANGSTROM,
            np.tile(np.eye(self.size, dtype=complex), (points, 1, 1)),
        )
        phases = np.exp(-1j * self.steps / self.mesh @ self.model.lattice.reciprocal @ self.model.centres.T)
        return [
            *([bands], [0], [], vectors.T, 2 * np.pi * np.linalg.inv(vectors), [points], self.mesh, self.points),
            *([6], [self.size], "postwann", [1], [0.0], np.tile(np.arange(bands) > 0, points), [bands - 1] * points),
            *(np.roll(self.states.conj(), -1, axis=2), identity, identity[:, None] * phases[:, None]),
            *(self.model.centres / ANGSTROM, np.zeros(self.size)),
        ]

    def binary_checkpoint(self, order="<", **options):
        kinds = {"c": "c16", "f": "f8"}
        payloads = [
            item.ljust(20).encode()
            if isinstance(item, str)
            else np.array(item, order + kinds.get(np.array(item).dtype.kind, "i4")).tobytes()
            for item in self.checkpoint_items()
        ]
        return records(b"made up".ljust(33), *payloads, order=order, **options)

    def formatted_checkpoint(self):
        items = self.checkpoint_items()
        return "made up\n" + "\n".join(
            i if isinstance(i, str) else pairs(i) if np.iscomplexobj(i) else numbers(i) for i in items
        )


def pairs(values):
    return "".join(f"{z.real:.13f} {z.imag:.13f}\n" for z in np.ravel(values))


def write_files(folder, files):
    folder.mkdir(exist_ok=True)
    for ending, content in files.items():
        (folder / f"seed.{ending}").write_bytes(content.encode() if isinstance(content, str) else content)
