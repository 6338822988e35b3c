"""The arithmetic of a step, on a few lines of modes while they are in cache.

`schemes.base.Weights` states the equation that is solved here for u.
"""

from nch_mpi.base.arrays import Complexes, Reals
from nch_mpi.base.jit import compiled, helper, row_of

_Factors = tuple[float, float, float, float]
_ARGUMENTS = (
    "c16[:, :], c16[:, ::1], c16[:, ::1], c16[:, ::1], f8[:, ::1], f8[::1], f8[::1],"
    " UniTuple(f8, 7), f8, f8"
)


@helper
def _factors(
    weights: tuple[float, ...], dt: float, mobility: float, stiffness: float
) -> tuple[_Factors, float, float]:
    """The factors of v, phi, F'(phi) and F'(phi-) in u. Then, for the error estimate, the factor
    of u - rho v in mu, and how far u falls for a unit rise in mu."""
    a0, a1, alpha, gamma, beta, rho, theta = weights
    regulariser = a0 + theta * stiffness
    inverse = 1 / (alpha + dt * mobility * (regulariser + a1 * dt))
    response = dt * mobility * inverse
    of_change = gamma * inverse + response * (rho * regulariser - beta * stiffness)
    factors = of_change, -response * stiffness, -response * (1 + beta), response * beta
    return factors, regulariser, response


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


@helper
def _dot(first: complex, second: complex) -> float:
    return first.real * second.real + first.imag * second.imag


@compiled(f"void({_ARGUMENTS})")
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
            factors, _, _ = _factors(weights, dt, mobility, stiffness[line, j])
            force = _times(scale, work[j])
            new = phi[j] + _increment(factors, phi[j], phi[j] - old[j], force, old_force[j])
            work[j], old[j], old_force[j] = new, new, force


@compiled(f"UniTuple(f8, 5)({_ARGUMENTS}, c16[:, ::1], f8[::1], f8)")
def update_on_trial(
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
    trial: Complexes,
    multiplicity: Reals,
    shortfall: float,
) -> tuple[float, float, float, float, float]:
    """The same step, but into `trial`, and with these lines' part of `adaptive.StepSums`.

    `shortfall` is added to A0 in the estimate, so that a small A0 cannot hide the error.
    """
    a1, rho = weights[1], weights[5]
    error = work = dissipation = change = size = 0.0
    for line in range(len(block)):
        sums, phi, old, new = row_of(block, line), current[line], previous[line], trial[line]
        old_force, line_mobility = previous_force[line], mobility_of_line[line]
        count = multiplicity[line]
        for j in range(len(mobility_along_line)):
            mobility = line_mobility + mobility_along_line[j]
            now, v, force = phi[j], phi[j] - old[j], _times(scale, sums[j])
            factors, regulariser, response = _factors(weights, dt, mobility, stiffness[line, j])
            u = _increment(factors, now, v, force, old_force[j])
            sums[j], new[j], old_force[j] = now + u, now + u, force

            p = _times(regulariser + shortfall, u - _times(rho, v)) + _times(a1 * dt, u)
            moving = count if mobility > 0 else 0.0
            error += count * response * response * _dot(p, p)
            work += count * _dot(p, u)
            dissipation += count * _dot(u, u) / (dt * mobility + 1e-300)
            change += count * _dot(u, u)
            size += moving * _dot(now, now)
    return error, work, dissipation, change, size
