"""The class in which the formula of a property is written, by users and for the built-in ones alike."""

from abc import ABC, abstractmethod

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.integration.band_sum import Distribution
from mlsmwf_hpc.integration.bands import Bands


class Observable(ABC):
    """The mean over the Brillouin zone of Σ_n w(E_n) X_n, summed over both spins, where `per_band` gives X_n.

    A subclass sets the attributes below, and is instantiated without arguments. All other names in it are free,
    except that a value must not be named like one of its keys in the deck, such as `temperature`. They stay free:
    a later option will be a keyword of the class statement, and no further attribute.
    """

    name: str
    """Its key under `properties` in the deck, and its section of the results."""
    unit: str = ""
    """The unit of the result, such as `S/cm`. It ends the names of the results, and is that of the `tolerance`."""
    operators: tuple[str, ...] = ()
    """What `per_band` reads: weight, polarization, velocity, berry_curvature, spin, torque and inverse_gaps."""
    indices: str | None = None
    """For each Cartesian index of X, `p` if it is polar and `a` if it is axial. Without it, no symmetry is used."""
    is_time_odd: bool = False
    """Whether X changes its sign under time reversal."""
    distribution: Distribution = "filled"
    """w(E): `filled` for the occupation f, `surface` for −∂f/∂E in 1/eV, or `entropy` for that of a state in k_B."""

    @abstractmethod
    def per_band(self, bands: Bands) -> Real:
        """The terms X_n of a batch of k-points, as a real array (k, n, …) with an axis of three for each index."""
