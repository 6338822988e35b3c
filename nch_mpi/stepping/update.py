"""The arithmetic of a step, on a few lines of modes while they are in cache.

`schemes.base.Weights` states the equation that is solved here for u.
"""

from nch_mpi.base.arrays import Complexes, Reals
from nch_mpi.base.jit import compiled, helper, row_of

_Factors = tuple[float, float, float, float]


@helper
def _factors(weights: tuple[float, ...], dt: float, mobility: float, stiffness: float) -> _Factors:
    """The factors of v, phi, F'(phi) and F'(phi-) in u."""
    a0, a1, alpha, gamma, beta, rho, theta = weights
    regulariser = a0 + theta * stiffness
    inverse = 1 / (alpha + dt * mobility * (regulariser + a1 * dt))
    response = dt * mobility * inverse
    of_change = gamma * inverse + response * (rho * regulariser - beta * stiffness)
    return of_change, -response * stiffness, -response * (1 + beta), response * beta


@helper
def _times(factor: float, mode: complex) -> complex:
    """Numba would make the factor complex, and do twice the work."""
    return complex(factor * mode.real, factor * mode.imag)


@helper
def _increment(
    factors: _Factors, phi: complex, change: complex, force: complex, old_force: complex
) -> complex:
    linear = _times(factors[0], change) + _times(factors[1], phi)
    return linear + _times(factors[2], force) + _times(factors[3], old_force)


@compiled(
    "void(c16[:, :], c16[:, ::1], c16[:, ::1], c16[:, ::1], f8[:, ::1], f8[::1], f8[::1],"
    " UniTuple(f8, 7), f8, f8)"
)
def update_in_place(
    block: Complexes,
    current: Complexes,
    previous: Complexes,
    previous_force: Complexes,
    stiffness: Reals,
    mobility_of_line: Reals,
    mobility_along_line: Reals,
    weights: tuple[float, ...],
    dt: float,
    scale: float,
) -> None:
    """`block` comes as the sums of F'(phi). It and `previous` leave as phi+."""
    for line in range(len(block)):
        work, phi, old = row_of(block, line), current[line], previous[line]
        old_force, line_mobility = previous_force[line], mobility_of_line[line]
        for j in range(len(mobility_along_line)):
            mobility = line_mobility + mobility_along_line[j]
            factors = _factors(weights, dt, mobility, stiffness[line, j])
            force = _times(scale, work[j])
            new = phi[j] + _increment(factors, phi[j], phi[j] - old[j], force, old_force[j])
            work[j], old[j], old_force[j] = new, new, force
