"""The section `shells`, as one table with a row for each shell and spin."""

from dataclasses import replace

import numpy as np

from mlsmwf_hpc.page.sections import StoredSection

SHELLS = "shells"
SHELL_REMARK = (
    "Self-energies on shells are an extension of the paper's method, and no part of it. Responses are the bubble of "
    "the Green functions, without vertex corrections."
)
SHELL_FIGURE = "The self-energies from files on the Matsubara axis as points, their fits as lines, and the misfit."
DECIMALS = 4


def by_shell_and_spin(section: StoredSection) -> StoredSection:
    """The section with each result `[shell][spin]` as a list along one axis. Those that are all zero are left out."""
    arrays = {name: np.array(value) for name, value in section.values.items() if np.ndim(value) == 2}
    arrows = (" ↑", " ↓") if arrays["shifts_eV"].shape[1] == 2 else ("",)
    lists = {name: array.round(DECIMALS).ravel().tolist() for name, array in arrays.items() if array.any()}
    lists["names"] = [name + arrow for name in section.values["names"] for arrow in arrows]
    return section._replace(
        values={name: value for name, value in section.values.items() if name not in arrays} | lists,
        declared=tuple(
            replace(result, meaning="`[shell]`") if result.name in lists else result for result in section.declared
        ),
    )
