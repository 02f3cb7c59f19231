"""The Python interface. The package exports its public names, and docs/reference/python.md describes them."""

from mlsmwf_hpc.api.model import WannierModel, load_model
from mlsmwf_hpc.api.running import load_results, run

__all__ = ["WannierModel", "load_model", "load_results", "run"]
