"""Damaged files: every parser either reads them or raises InputError, soon and in little memory."""

import re
import resource
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.potential_table import read_potential_table
from mlsmwf_hpc.formats.self_energy import read_self_energy
from mlsmwf_hpc.formats.self_energy.stored import ReadingOptions
from mlsmwf_hpc.formats.structures import read_structure
from mlsmwf_hpc.formats.upf import read_upf
from mlsmwf_hpc.formats.wannier90 import matrices
from mlsmwf_hpc.formats.wannier90.checkpoint import read_checkpoint
from mlsmwf_hpc.formats.wannier90.hoppings import read_hopping_file
from mlsmwf_hpc.formats.wannier90.win import read_win
from mlsmwf_hpc.pseudopotentials import BUILTIN_FOLDER
from mlsmwf_hpc.workflow.reading import read_problem
from tests.helpers.decks import EXAMPLES
from tests.helpers.models import haldane
from tests.helpers.samples import Calculation, hopping_file, records, version1_text, write_files
from tests.helpers.self_energy_files import MATSUBARA, columns_text, dcore_text, edmft_text, matrix_poles

TRIALS = 150
ROOM = 2**30  # bytes
WORDS = b"0 -1 1 2 7 0.5 99999 2147483647 99999999999999999999 1e308 -1e25 1e-320 nan inf *** x end begin".split()
WORDS += [bytes([sign]) for sign in b'<>"[]:,\0\xff']
SMALL = Calculation(mesh=(2, 1, 2), size=2)
FILES = SMALL.files()
REPLICAS = "".join(f"{x} {y} 0 {m} {n}\n1\n0 0 0\n" for x, y, _ in haldane(1.0).cells for m in (1, 2) for n in (1, 2))
SIGMA = matrix_poles(2)[:5]


def read_sigma(path):
    return read_self_energy(path, ReadingOptions())


def small_version2():
    """Every twentieth number of each array, so that most damage falls on the structure."""
    text = (BUILTIN_FOLDER / "Ni.rel-pz-nc.upf").read_text()
    thinned = re.sub(r">\s*([^<>a-df-z]{2000,})<", lambda match: f">\n{' '.join(match[1].split()[::20])}\n<", text)
    return thinned.replace('size="1195"', 'size="60"')


def with_win(read):
    return lambda path: read(path, read_win(path.with_name("seed.win"), None, True))


def read_gauge(path, win):
    return read_checkpoint(path, win.crystal.lattice, matrices.read_stencil(path.with_name("seed.mmn"), win), 4, 2)


def read_version1_of_small(folder):
    (folder / "small").write_text(small_version2())
    return version1_text(replace(read_upf(folder / "small"), projector_points=40))


CASES = {
    "seed.win": (FILES["win"], lambda path: read_win(path, None, True)),
    "seed.nnkp": (FILES["nnkp"], lambda path: read_win(path.with_name("seed.win"), path, True)),
    "seed.mmn": (
        FILES["mmn"],
        with_win(lambda path, win: matrices.read_overlaps(path, win, matrices.read_stencil(path, win))),
    ),
    "seed.amn": (FILES["amn"], with_win(matrices.read_projections)),
    "seed.eig": (FILES["eig"], with_win(matrices.read_energies)),
    "seed.spn": (FILES["spn"], with_win(matrices.read_spin)),
    "binary.spn": (
        records(b"x" * 60, np.int32([4, 4]).tobytes(), *(own.tobytes() for own in SMALL.spin_triangles())),
        with_win(matrices.read_spin),
    ),
    "seed.chk": (SMALL.binary_checkpoint(longest=300), with_win(read_gauge)),
    "seed.chk.fmt": (SMALL.formatted_checkpoint(), with_win(read_gauge)),
    "a_tb.dat": (hopping_file(haldane(1.0)), read_hopping_file),
    "a_hr.dat": (hopping_file(haldane(1.0), with_cell=False), read_hopping_file),
    "b_wsvec.dat": ("heading\n" + REPLICAS, lambda path: read_hopping_file(path.with_name("b_tb.dat"))),
    "two.upf": (small_version2(), read_upf),
    "one.upf": (read_version1_of_small, read_upf),
    "table.dat": ((EXAMPLES / "potentials.dat").read_text(), read_potential_table),
    "sigma.dat": (columns_text(MATSUBARA[:5], SIGMA[:, 0].T, heading="5\n"), read_sigma),
    "sig.inp": (edmft_text(MATSUBARA[:5], SIGMA[:, 0].T, [25.1, 25.2], [25.0, 25.0]), read_sigma),
    "sigma_w.dat": (dcore_text(MATSUBARA[:5], [{"ud": SIGMA}]), read_sigma),
    "pw.in": (
        "&system\n ibrav=4, a=2.5, c=4.0, nat=1, ntyp=1\n/\n"
        "ATOMIC_SPECIES\nNi 1 x\nATOMIC_POSITIONS crystal\nNi 0 0 0\n",
        read_structure,
    ),
    "deck.yaml": ((EXAMPLES / "hubbard_rashba.yaml").read_text(), read_problem),
}


def damaged(content, rng):
    for _ in range(rng.integers(1, 3)):
        words = list(re.finditer(rb"[^\s=\",\[\]]+", content)) or [re.match(b"", content)]
        # Counts and flags stand near the start.
        start, end = words[int(len(words) * rng.random() ** 3)].span()
        anywhere, line_end = rng.integers(len(content) + 1), content.find(b"\n", end) + 1
        line = content[content.rfind(b"\n", 0, start) + 1 : line_end]
        content = [
            *[content[:start] + WORDS[rng.integers(len(WORDS))] + content[end:]] * 4,
            content[:start] + content[end:],
            content[:anywhere],
            content.replace(line, b"", 1),
            content.replace(line, 2 * line, 1),
            content[:anywhere] + rng.bytes(4) + content[anywhere + 4 :],
            content[: anywhere // 4 % 64 * 4] + b"\xff\xff\xff\x7f" + content[anywhere // 4 % 64 * 4 + 4 :],
        ][rng.integers(10)]
    return content


@contextmanager
def little_memory():
    used, limits = int(Path("/proc/self/statm").read_text().split()[0]), resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used * resource.getpagesize() + ROOM, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


@pytest.mark.parametrize("name", CASES)
def test_damage_is_read_or_refused(tmp_path, name):
    (content, read), path, rng = CASES[name], tmp_path / name, np.random.default_rng(0)
    content = content(tmp_path) if callable(content) else content
    content = content.encode() if isinstance(content, str) else content
    write_files(tmp_path, FILES)
    (tmp_path / "b_tb.dat").write_text(hopping_file(haldane(1.0)))
    path.write_bytes(content)
    read(path)
    accepted = 0
    for _ in range(TRIALS):
        path.write_bytes(damaged(content, rng))
        start = time.process_time()
        with little_memory(), suppress(InputError):
            read(path)
            accepted += 1
        assert time.process_time() - start < 2
    assert accepted < 0.8 * TRIALS
