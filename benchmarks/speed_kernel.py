"""σ per k-point on one core: against WannierBerri, with many Fermi levels, and in each form of the kernel."""

import timeit
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import peers
from harness import Report
from integrands import hall_integrand
from speed_stages import DECKS, exported, timed_run
from threadpoolctl import threadpool_limits

from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.formats import hdf5
from mlsmwf_hpc.integration.band_sum import BandSum
from mlsmwf_hpc.integration.mesh_blocks import MeshBlocks
from mlsmwf_hpc.interpolation import kernel
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.interpolation.model import ChannelModel, StoredModel
from mlsmwf_hpc.interpolation.numpy_kernel import KernelLayout
from mlsmwf_hpc.units import EV, KELVIN, SIEMENS_PER_CM

# WannierBerri's time per point depends on its FFT alone, and the better of these counts.
COMPARED_MESH, FFTS = 16, (8, 16)
TIMED_MESH = 64
SIZES = (8, 18, 36, 72, 108, 144, 216, 288, 400)


def against_wannierberri(output: Path, report: Report) -> None:
    for name in DECKS:
        folder, level = exported(output, name, "hoppings"), timed_run(output, name, 2)["ahc"]["fermi_energy_eV"]
        sums = [{"mesh": 4, "fft": 4, "position": True}]  # It compiles on first use.
        sums += [
            {"mesh": COMPARED_MESH, "fft": fft, "position": position} for position in (False, True) for fft in FFTS
        ]
        python = peers.wannierberri_python(output)
        _, *sums = peers.wannierberri(python, folder, seed="model", fermi_energy=level, sums=sums)["sums"]
        with hdf5.reading(folder.parent / "model.h5") as file:
            (model,) = hdf5.read_record(file["model"], StoredModel).channels
        # WannierBerri knows no weights, so both sides take the velocity from the Hamiltonian.
        model = replace(model, first_moment=model.hamiltonian)
        for position in (False, True):
            print(f"{len(model.centres)} functions, {'with' if position else 'without'} the position", flush=True)
            velocity = "berry" if position else "first_moment"
            theirs = min((entry for entry in sums if entry["position"] == position), key=lambda entry: entry["seconds"])
            _compare(report, model, hall_integrand(model, np.array([level * EV]), 0, velocity), theirs)


def _compare(report: Report, model: ChannelModel, cold: BandSum, theirs: dict) -> None:
    sigma = _summer(model, cold, COMPARED_MESH, COMPARED_MESH)()[0] / SIEMENS_PER_CM
    report.below("largest difference of σ (S/cm)", np.abs(sigma - theirs["sigma"]).max(), 0.01)
    warm = replace(cold, temperature=300 * KELVIN)
    many = replace(warm, shifts=cold.shifts + np.linspace(-0.5, 0.5, 200) * EV)
    works = [_summer(model, integrand, TIMED_MESH, 1) for integrand in (cold, warm, many)]
    if avx2 := kernel.available_kernels().get("C, AVX2"):
        works.append(patch.object(kernel, "solve", avx2)(works[0]))
    ours, one_level, many_levels, *in_avx2 = 1e6 * _best_times(works, rounds=6) / TIMED_MESH**2
    peer = 1e6 * theirs["seconds"] / COMPARED_MESH**3
    report.show("WannierBerri (μs)", peer, f"FFT of {theirs['fft']}³")
    report.show("ours (μs)", ours, kernel.kernel_name())
    report.above("ratio", peer / ours, 15)
    for microseconds in in_avx2:
        report.above("ratio of the AVX2 form", peer / microseconds, 15)
    report.show("one level at 300 K (μs)", one_level)
    report.below("200 levels in ±0.5 eV over one", many_levels / one_level, 1.5)


def _summer(model: ChannelModel, observable: BandSum, edge: int, planes: int) -> Callable[[], np.ndarray]:
    """The work of the fine-mesh stage on the first planes of a mesh."""
    mesh, level = Mesh((edge,) * 3), np.zeros(1)
    window = observable.window(level)
    interpolator = Interpolator(model, observable.operators(model)._replace(window=window))
    blocks = MeshBlocks(Wedge(mesh, Symmetry.identity()))

    def of_block(number: int) -> np.ndarray:
        block = blocks[number]
        return sum(
            observable.summed(bands.energies, observable.terms(bands, window), block.weights[:, here], level)[0, 0]
            for here, bands in interpolator.in_plane(mesh, block.addresses)
        )

    return lambda: sum(map(of_block, range(planes * len(blocks) // edge)))


def _best_times(works: Sequence[Callable[[], object]], rounds: int) -> np.ndarray:
    """They take turns, so that a slow spell of the machine hits all alike."""
    with threadpool_limits(1):
        return np.min([[timeit.timeit(work, number=1) for work in works] for _ in range(rounds)], axis=0)


def forms_by_size(output: Path, report: Report) -> None:
    """Random matrices with a velocity, half filled."""
    kernels, rng = kernel.available_kernels(), np.random.default_rng(0)
    print(f"  {'μs per point':<14}" + "".join(f"{name:>14}" for name in kernels))
    for size in SIZES:
        points = 8 * (1 + 2**16 // size**2 // 2)
        packed = rng.normal(size=(points, 4, size * (size + 1))).view(complex)
        times = _best_times(
            [partial(solve, packed, KernelLayout(0, 3, (0, 0))) for solve in kernels.values()], rounds=2
        )
        print(f"  {size:<14}" + "".join(f"{1e6 * seconds / points:14.1f}" for seconds in times), flush=True)
