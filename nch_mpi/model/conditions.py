"""Whether a kernel on a grid is what the paper assumes, and what the user asked for."""

from math import sqrt

from nch_mpi.model.equation import Model
from nch_mpi.model.kernels.base import Survey
from nch_mpi.model.potentials.base import Potential

_SLOPE_TOLERANCE = 0.01


def gamma0(model: Model, potential: Potential, survey: Survey) -> float:
    """The least diffusivity. For the paper's potential it is epsilon^2 (J*1) - 1."""
    return model.epsilon**2 * survey.integral + potential.curvature[0]


def kernel_warnings(model: Model, potential: Potential, survey: Survey) -> list[str]:
    warnings = []
    # The margin catches delta = 2 epsilon, whichever way it rounds.
    if (gamma := gamma0(model, potential, survey)) <= 1e-12:
        warnings.append(
            f"gamma0 = {gamma:.3g} is not positive (the Gaussian needs delta < 2 epsilon), so the "
            "paper's theory does not apply and the solution may become discontinuous"
        )
    if abs(survey.slope - survey.intended_slope) > _SLOPE_TOLERANCE * abs(survey.intended_slope):
        effective = model.epsilon * sqrt(max(survey.slope / survey.intended_slope, 0))
        warnings.append(
            f"the kernel is unresolved, being too narrow for the grid or too wide for the box: "
            f"sampled, L tends to {survey.slope:.3g} k^2, not {survey.intended_slope:.3g} k^2, so "
            f"the effective epsilon is {effective:.3g}, not {model.epsilon:g}. Refine the grid or, "
            'for a Gaussian, set kernel.symbol = "exact"'
        )
    return warnings
