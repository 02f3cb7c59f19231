"""Cheap decks in each of which one source, stage, property or export needs most of the memory or the disk."""

from typing import Any

import numpy as np

COARSE = [6, 6, 6]
LOOSE = {"check_points": 1, "max_steps": 3}


def ladder(orbitals: int, spacing: float = 0.5, reach: int = 1, spin: str = "spinless", **source: Any) -> dict:
    """Levels `spacing` eV apart around zero, each of which hops to `reach` cells along each axis."""
    levels = (spacing * (np.arange(orbitals) - (orbitals - 1) / 2)).tolist()
    hoppings = [{"cell": [0, 0, 0], "value": levels}]
    for n in range(1, reach + 1):
        hoppings += [{"cell": cell.tolist(), "value": -0.2 / n**2} for cell in n * np.eye(3, dtype=int)]
    if orbitals > 1:
        hoppings += [{"cell": [1, 1, 0], "between": [orbitals // 2, orbitals // 2 + 1], "value": "0.1+0.1i"}]
    model = {"kind": "tight_binding", "spin": spin, "orbitals": [[0, 0, 0]] * orbitals, "hoppings": hoppings}
    structure = {"unit": "angstrom", "cell": (3 * np.eye(3)).tolist()}
    return {"structure": structure, "source": model | (source or {"fermi_energy": 0.1})}


def asking(deck: dict, **properties: Any) -> dict:
    return deck | {"properties": properties}


def levels(count: int) -> dict:
    return {"from": -1, "to": 1, "count": count}


def numbered(count: int) -> list[dict]:
    return [{"functions": [n + 1]} for n in range(count)]


def on_mesh(deck: dict, edge: int, **export: Any) -> dict:
    return deck | {"wannier": {"mesh": [edge] * 3, **LOOSE}, "export": export}


PAIR, COUNTED = ladder(2), ladder(2, electrons=0.8)
SPINORS = ladder(2, spin="spinor")
WIDE_SPINORS = ladder(100, spin="spinor")
SILICON = {
    "structure": {
        "unit": "bohr",
        "cell": [[-5.13, 0, 5.13], [0, 5.13, 5.13], [-5.13, 5.13, 0]],
        "atoms": [{"element": "Si", "position": [x] * 3} for x in (0, 0.25)],
    },
    "source": {
        "kind": "planewave",
        "pseudopotentials": {"Si": "builtin:Si.pz-nc.upf"},
        "cutoff": "10 Ry",
        "scf": {"mesh": [2, 2, 2]},
    },
    "moments": {"basis_states": 12},
    "wannier": {"mesh": [3, 3, 3], "projections": {"Si": ["s", "p"]}, **LOOSE},
}
SCATTERED = np.random.default_rng(0).random((20_000, 3)).round(3).tolist()
POINT = [2, 2, 2]
PLANE = {"edges": [[1, 0, 0], [0, 1, 0]]}
# On a line there is no search for narrow gaps, which takes minutes with hundreds of bands.
LINE = [4, 1, 1]
SELF_ENERGY = {"moments": {"poles": 2, "self_energy": [0, 1, 0.5]}}


def shells(orbitals: int, poles: int, count: int = 1) -> dict:
    """So many shells, each on the next few orbitals."""
    terms = [{"energy": 2.0 * (-1) ** n * (n + 1), "coupling": 0.5} for n in range(poles)]
    members = np.arange(1, count * orbitals + 1).reshape(count, -1).tolist()
    return {"moments": {"shells": [{"functions": functions, "poles": terms} for functions in members]}}


def silicon(repeats: int, cutoff: int, states: int, edge: int = 1, **source: Any) -> dict:
    """A row of cells, up to the self-consistency."""
    atoms = [{"element": "Si", "position": [(n + x) / repeats, x, x]} for n in range(repeats) for x in (0, 0.25)]
    cell = (np.array(SILICON["structure"]["cell"]) * [[repeats], [1], [1]]).tolist()
    coarse = {"cutoff": f"{cutoff} Ry", "scf": {"mesh": [edge] * 3, "tolerance": 0.01}}
    return {
        "structure": {"unit": "bohr", "cell": cell, "atoms": atoms},
        "source": SILICON["source"] | coarse | source,
        "moments": {"basis_states": states},
    }


def exported(case: str, name: str) -> str:
    """A file that an earlier case has written."""
    return f"../{case}/output/{name}"


CASES = {
    "nothing": asking(PAIR, points=[[0, 0, 0]]),
    "small plot": asking(PAIR, bands={}),
    "points": asking(ladder(32), points=SCATTERED),
    "bands": asking(ladder(16), bands={"count": 60_000}),
    "bands, few drawn": asking(ladder(16, spin="spinor"), bands={"count": 40_000, "window": [-0.1, 0.1]}),
    "bands, many R": asking(ladder(1, reach=150), bands={"count": 50_000}),
    "spectral_function": asking(PAIR, spectral_function={"count": 2000, "broadening": 0.015}),
    "bands, projected": asking(ladder(16, spin="spinor"), bands={"count": 10_000, "projections": numbered(8)}),
    "spectral_function, projected": asking(
        ladder(4), spectral_function={"count": 800, "broadening": 0.03, "projections": numbered(4)}
    ),
    "spectral_plane": asking(PAIR, spectral_plane=PLANE | {"count": [800, 800]}),
    "spectral_plane, projected": asking(
        ladder(4), spectral_plane=PLANE | {"count": [300, 300], "energies": [0, -0.2, -0.4], "projections": numbered(4)}
    ),
    "dos, projected": asking(
        ladder(30, reach=10, spin="spinor"), dos={"mesh": COARSE, "broadening": 0.02, "projections": numbered(30)}
    ),
    "dos": asking(PAIR, dos={"mesh": COARSE, "broadening": 0.0004}),
    "dos, tolerance": asking(PAIR, dos={"tolerance": 1000, "broadening": 0.001}),
    "ahc, fermi_shifts": asking(COUNTED, ahc={"mesh": COARSE, "fermi_shifts": levels(100_000)}),
    "ahc, tolerance": asking(COUNTED, ahc={"tolerance": 1, "temperature": "300 K"}),
    "ahc, 400 bands": asking(ladder(400), ahc={"mesh": LINE}),
    "ahc, search": asking(ladder(30, reach=60), ahc={"mesh": POINT}),
    "nernst, 400 bands": asking(ladder(400), nernst={"mesh": LINE}),
    "spin_hall, fermi_shifts": asking(SPINORS, spin_hall={"mesh": COARSE, "fermi_shifts": levels(100_000)}),
    "spin_hall, 200 bands": asking(WIDE_SPINORS, spin_hall={"mesh": LINE}),
    "optical": asking(PAIR, optical={"mesh": [4, 4, 4], "photon_energies": levels(100_000)}),
    "optical, counted": asking(
        COUNTED, optical={"mesh": [4, 4, 4], "temperature": 0.1, "photon_energies": levels(100_000)}
    ),
    "optical, 300 bands": asking(ladder(300), optical={"mesh": POINT}),
    "torkance, 200 bands": asking(WIDE_SPINORS, torkance={"mesh": POINT}),
    "spin, 200 bands": asking(WIDE_SPINORS, spin={"mesh": POINT}, torque={"mesh": POINT}),
    "anisotropy": asking(WIDE_SPINORS, anisotropy={"mesh": POINT, "to": [1, 0, 0], "count": 7}),
    "berry_path": asking(PAIR, berry_path={"count": 100_000}),
    "berry_plane": asking(PAIR, berry_plane=PLANE | {"count": [600, 600]}),
    "fermi_surface, no sheet": asking(ladder(16, fermi_energy=100), fermi_surface={"mesh": [100] * 3}),
    "fermi_surface, all bands": asking(ladder(8, spacing=0.01), fermi_surface={"mesh": [100] * 3}),
    "wannier": on_mesh(ladder(24), 12),
    "export.moment_file": on_mesh(ladder(24), 10, moment_file=True),
    "export.wannier90": on_mesh(ladder(16), 10, wannier90=True),
    "export.hoppings": ladder(100, reach=12) | {"export": {"hoppings": True}},
    "export.xsf": SILICON | {"export": {"xsf": {"spacing": 0.25}}},
    "moment file": {"source": {"kind": "moment_file", "file": exported("export.moment_file", "moments.h5")}}
    | {"wannier": LOOSE},
    "seedname": {"source": {"kind": "wannier90", "seedname": exported("export.wannier90", "wannier90/poles")}}
    | {"wannier": LOOSE},
    "_tb.dat": {"source": {"kind": "tight_binding", "file": exported("export.hoppings", "wannier90/model_tb.dat")}},
    "_hr.dat": ladder(100)
    | {
        "source": {
            "kind": "tight_binding",
            "file": exported("export.hoppings", "wannier90/model_hr.dat"),
            "orbitals": [[0, 0, 0]] * 100,
        }
    },
    "Fermi level": asking(ladder(60, reach=12, electrons=30, scf={"mesh": POINT}), bands={"count": 10}),
    "electron count": ladder(24, electrons=9, scf={"mesh": [28] * 3}),
    "self-energy": asking(ladder(60, reach=10) | SELF_ENERGY, points=[[0, 0, 0]]),
    "shells": on_mesh(ladder(8) | shells(7, 4), 10),
    "shells, many sites": on_mesh(ladder(14) | shells(1, 1, count=14), 10),
    "shells, exported": on_mesh(ladder(12) | shells(5, 2), 10, moment_file=True, wannier90=True),
    "hubbard": ladder(24, reach=10, spin="spinor", electrons=9, scf={"mesh": [3] * 3, "tolerance": 0.01})
    | {"moments": {"hubbard": {"u": 1}}},
    "plane waves, large cell": silicon(4, 20, 60),
    "plane waves, large grid": silicon(1, 250, 5),
    "plane waves, overlaps": silicon(1, 10, 40) | {"wannier": SILICON["wannier"] | {"mesh": [8] * 3, "max_steps": 10}},
}

# No constant of the estimate comes from these. They mix sources, stages and properties, in other proportions.
BRIEF = {"check_points": 5, "max_steps": 12}
UNSEEN = {
    "spinors on a mesh": asking(
        ladder(7, reach=2, spin="spinor", electrons=5.5) | {"wannier": {"mesh": [14, 12, 9], **BRIEF}},
        bands={"count": 3000},
        spin_hall={"mesh": [12, 12, 12], "temperature": "300 K"},
        anisotropy={"mesh": COARSE, "to": [0, 1, 0], "count": 3},
    ),
    "two poles, exported": ladder(6)
    | SELF_ENERGY
    | {"wannier": {"mesh": [20, 18, 16], **BRIEF}, "export": {"moment_file": True}, "run": {"minimise_on": "all"}},
    "spectra": asking(
        ladder(9, spacing=0.3, spin="spinor", electrons=7),
        spectral_function={"count": 1200, "broadening": 0.02, "window": [-6, 6]},
        dos={"mesh": [16] * 3, "broadening": 0.002},
        fermi_surface={"mesh": [80, 72, 64]},
        berry_plane={"edges": [[1, 0, 0], [0, 1, 1]], "count": [200, 150]},
    ),
    "long hoppings": asking(
        ladder(45, spacing=0.1, reach=9, spin="spinor", electrons=40, scf={"mesh": COARSE}),
        optical={"mesh": [5, 4, 3]},
        torkance={"mesh": [5, 4, 3]},
    ),
    "collinear plane waves": asking(
        silicon(1, 14, 26, edge=2, spin="collinear")
        | {"wannier": {"mesh": [6, 6, 6], "projections": {"Si": ["s", "p", "d"]}, **BRIEF}},
        ahc={"mesh": [10] * 3},
    )
    | {"export": {"hoppings": True, "xsf": {"functions": [1, 2, 20]}}},
}
