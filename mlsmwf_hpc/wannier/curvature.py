"""The test for a true minimum: Lanczos' method for the lowest curvature, on differences of the gradient."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.wannier.descent import Landscape, dot, largest_element

# In units of the landscape's usual curvature. A mode below −RESOLVED is found, and one below −FLAT counts if it is.
RESOLVED, FLAT = 1e-2, 1e-5
# Most saddle points come from symmetry. Where that is kept they are rare, and a long test would double the work.
# The test is then sure only of modes that are alike at all k-points.
RESOLVED_IF_SYMMETRIC = 0.1
# A random step has about 1/dimension of its weight in each mode, and less than this part once in 40 times.
UNLUCKY = 1e-3
# The largest change of a matrix element in a difference of gradients.
PROBE = 1e-6
MOST_LANCZOS_STEPS = 200
# The direction is good enough once a step lowers its curvature by less than this fraction.
SETTLED_CURVATURE = 0.02


def downhill_direction(landscape: Landscape, point: Complex, pause: Callable[[], None]) -> Complex | None:
    """The step of most negative curvature at a stationary point, or None at a minimum. `pause` is called often."""
    share, scale, start = landscape.share, landscape.curvature, landscape.random_step(point, seed=0)
    if largest_element(share, start) < PROBE:
        return None
    gradient = landscape.evaluate(point)[1]
    dimension = float(share.total(np.array(float(np.count_nonzero(start)))))
    resolved = RESOLVED
    if landscape.keeps_symmetry:
        resolved, dimension = RESOLVED_IF_SYMMETRIC, dimension / share.stencil.mesh.size
    diagonal: list[float] = []
    couplings: list[float] = []
    lowest, mixture = np.inf, np.ones(1)
    for _, curvature, coupling in islice(_lanczos(landscape, point, gradient, start), MOST_LANCZOS_STEPS):
        diagonal.append(curvature)
        previous = lowest
        (lowest,), mixture = eigh_tridiagonal(np.array(diagonal), np.array(couplings), select="i", select_range=(0, 0))
        couplings.append(coupling)
        if lowest < -FLAT * scale:
            if previous - lowest < -SETTLED_CURVATURE * lowest:
                break
        elif _weight_below(-resolved * scale, diagonal, couplings) < UNLUCKY / dimension:
            break
        pause()
    if lowest >= -FLAT * scale:
        return None
    # Making the vectors again at a saddle point costs less than holding them at every minimum.
    direction = np.zeros_like(start)
    for amount, (vector, _, _) in zip(mixture.ravel(), _lanczos(landscape, point, gradient, start), strict=False):
        direction += amount * vector
        pause()
    return landscape.tangent(point, landscape.stretched(direction))


def _lanczos(
    landscape: Landscape, point: Complex, gradient: Complex, start: Complex
) -> Iterator[tuple[Complex, float, float]]:
    """Orthonormal vectors in which the stretched Hessian is tridiagonal, each with its diagonal and next element."""
    share = landscape.share
    vector, before, coupling = start / dot(share, start, start) ** 0.5, 0 * start, 0.0
    while True:
        step = landscape.stretched(vector)
        length = PROBE / largest_element(share, step)
        change = landscape.evaluate(landscape.nudge(point, length * step))[1] - gradient
        image = landscape.stretched(landscape.tangent(point, change / length))
        curvature = dot(share, vector, image)
        image -= curvature * vector + coupling * before
        coupling = dot(share, image, image) ** 0.5
        yield vector, curvature, coupling
        if coupling < FLAT * landscape.curvature:
            return
        vector, before = image / coupling, vector


def _weight_below(bound: float, diagonal: list[float], couplings: list[float]) -> float:
    """Christoffel's limit on the weight of the first vector in modes below a bound that no Ritz value has reached."""
    value, before, total = 1.0, 0.0, 1.0
    for curvature, coupling, earlier in zip(diagonal, couplings, [0.0, *couplings], strict=False):
        if coupling == 0:
            return 0.0
        value, before = ((bound - curvature) * value - earlier * before) / coupling, value
        total += value**2
    return 1 / total
