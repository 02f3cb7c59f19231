"""What the log says of postw90's position matrix, which depends on where the crystal lies."""

from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.sources.shared.problem import Problem
from mlsmwf_hpc.units import ANGSTROM
from mlsmwf_hpc.wannier.position import origin_error

INVARIANT = "'source.position: invariant' removes that"
REMEDIES = {
    "postw90": f"{INVARIANT}, and transl_inv = true in the .win most of it",
    "postw90 invariant": INVARIANT,
}
# By the names of `ModelForm.position`.
POSITION_FORMS = {
    "midpoint": "the same wherever the crystal lies",
    "postw90": f"postw90's, which depends on the origin. {REMEDIES['postw90']}",
    "postw90 invariant": f"postw90's with transl_inv, in which only the diagonal is free of the origin. {INVARIANT}",
}
LARGE_ORIGIN_ERROR = 0.05 * ANGSTROM


def origin_warnings(problem: Problem, models: list[ChannelModel]) -> list[str]:
    """A warning if postw90's position matrix of these one-pole models spoils something that the deck asks for."""
    form, stencil, settings = problem.wannier_defaults.form.position, problem.header.stencil, problem.deck.settings
    is_used = "hoppings" in settings.export or any(request.uses_position for request in settings.properties.values())
    if form == "midpoint" or stencil is None or not is_used:
        return []
    error = max(
        origin_error(stencil, model.position, model.centres, logarithmic_diagonal=form != "postw90") for model in models
    )
    if error < LARGE_ORIGIN_ERROR:
        return []
    return [
        "The functions lie far from the origin for this mesh, so postw90's position matrix is off by about "
        f"{error / ANGSTROM:.2f} Å, and the conductivities and curvatures change when the crystal is moved. "
        f"{REMEDIES[form]}."
    ]
