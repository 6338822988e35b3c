"""Solves phi = known - tau m mu(phi), which is what every implicit step comes down to.

Divided by tau m, it says that `(phi - known) / (tau m) + mu(phi)` vanishes. The Jacobian of that
residual is symmetric, and positive definite unless tau is too long for some mode that is growing.
So Newton's corrections come from conjugate gradients, at one pair of transforms an iteration.
"""

from math import isfinite, sqrt
from operator import mul, pos
from typing import Any, NamedTuple

import numpy as np

from nch_mpi.model.equation import Equation, Level
from nch_mpi.schemes.integrator import SolveError
from nch_mpi.spectral.fields import Field, Reduction, dot

_MOST_CORRECTIONS = 30
_MOST_ITERATIONS = 1000
_REDUCTION = 0.03  # Of the residual, by one run of conjugate gradients.
_LEAST_DAMPING = 1e-4


class Linear(NamedTuple):
    """The Jacobian is 1 / (tau m) + S + F''. The preconditioner has `slope` in the place of F''."""

    tau: float
    slope: float


class Newton:
    def __init__(self, equation: Equation, known: Field, tau: float) -> None:
        self._equation, self._space, self._known = equation, equation.space, known
        self._linear = Linear(tau, 2 * equation.scales.curvature)

    def solve(self, guesses: list[Field], accuracy: float) -> Field:
        """The modes of phi, to within `accuracy` times their distance from the guess.

        It starts from the first guess at which the potential is sound. All have the right mean.
        """
        space, round_off = self._space, self._equation.scales.round_off
        phi, slope = self._start(guesses)
        residual, size = self._residual(phi)
        system = [residual, slope]
        del residual, slope
        distance = 0.0
        for _ in range(_MOST_CORRECTIONS):
            if size == 0:
                return phi.modes
            modes = phi.modes
            del phi  # Its arrays serve the iterations.
            correction, length = self._correction(system)
            last_size, damping = size, 1.0
            while True:  # Damping keeps a logarithmic potential inside its range.
                phi = self._equation.level(space.map(_moved, modes, damping, correction))
                residual, size = self._residual(phi)
                if size < last_size or size < round_off:
                    break
                del phi, residual
                if (damping := damping / 2) < _LEAST_DAMPING:
                    raise SolveError("Newton's method stalls")
            del modes, correction
            distance = max(distance, damping * length)
            if size < round_off or length * size / last_size < accuracy * distance:
                return phi.modes
            system = [residual, self._equation.force_slope(phi)]
            del residual
        raise SolveError("Newton's method does not converge")

    def _start(self, guesses: list[Field]) -> tuple[Level, Field]:
        equation, space = self._equation, self._space
        while guesses:
            phi = equation.level(space.map(pos, guesses.pop(0)))
            slope = equation.force_slope(phi)
            edge = equation.potential.regularised_beyond
            mean, outside = self._total(space.mean(_survey, slope, phi.points, edge))
            if isfinite(mean) and not (outside and guesses):
                least = 0.1 * min(abs(equation.potential.curvature[0]), equation.scales.curvature)
                self._linear = self._linear._replace(slope=max(mean, least))
                return phi, slope
            del phi, slope
        raise SolveError("the field is not finite")

    def _residual(self, phi: Level) -> tuple[Field, float]:
        """With its size, as the change of phi that the preconditioner would make of it."""
        space, operator = self._space, self._operator
        force = space.to_modes(phi.force)
        residual = space.map(_residual, force, phi.modes, self._known, *operator)
        del force
        (size,) = self._total(space.mean(_size, residual, *operator))
        return residual, sqrt(size)

    def _correction(self, given: list[Field]) -> tuple[Field, float]:
        """Preconditioned conjugate gradients, arranged to need one reduction an iteration.

        The residual and the force's slope are taken out of `given`, so that they die here.
        """
        space, operator, slope, r = self._space, self._operator, given.pop(), given.pop()
        x = space.map(mul, r, 0.0, cheap=True)
        p = space.map(_preconditioned, r, *operator)
        goal = None
        for _ in range(_MOST_ITERATIONS):
            product = space.map(mul, slope, space.to_points(p))
            space.compute(x, r, p)
            q = space.map(_jacobian_times, space.to_modes(product), p, *operator)
            del product
            pq, rr, rq, qq, xx, xp, pp = self._total(space.mean(_products, p, q, r, x, *operator))
            if not pq > 0:
                raise SolveError("the step is too long for a mode that is growing")
            alpha = rr / pq
            left, goal = rr - 2 * alpha * rq + alpha * alpha * qq, goal or _REDUCTION**2 * rr
            x = space.map(_moved, x, alpha, p)
            if left < goal:
                return x, sqrt(abs(xx + 2 * alpha * xp + alpha * alpha * pp))
            r = space.map(_moved, r, -alpha, q)
            p = space.map(_moved, space.map(_preconditioned, r, *operator), left / rr, p)
            del q
        raise SolveError("conjugate gradients do not converge")

    @property
    def _operator(self) -> tuple[Any, ...]:
        return self._equation.mobility, self._equation.stiffness, self._linear

    def _total(self, reduction: Reduction) -> list[float]:
        return self._space.reduce([reduction])[0][0]


def _moved(start: Any, factor: Any, direction: Any) -> Any:
    return start + factor * direction


def _survey(slope: Any, phi: Any, edge: Any) -> tuple[Any, Any]:
    return slope, 1.0 * (abs(phi) > edge)


def _residual(force: Any, phi: Any, known: Any, m: Any, s: Any, a: Linear) -> Any:
    """A conserved mean has no mobility, and no residual."""
    return np.where(m > 0, (known - phi) * (1 / (a.tau * m)) - s * phi - force, 0)


def _jacobian_times(slope_times_p: Any, p: Any, m: Any, s: Any, a: Linear) -> Any:
    return np.where(m > 0, (1 / (a.tau * m) + s) * p + slope_times_p, 0)


def _preconditioned(r: Any, m: Any, s: Any, a: Linear) -> Any:
    return a.tau * m / (1 + a.tau * m * (s + a.slope)) * r


def _size(r: Any, *operator: Any) -> Any:
    z = _preconditioned(r, *operator)
    return dot(z, z)


def _products(p: Any, q: Any, r: Any, x: Any, *operator: Any) -> tuple[Any, ...]:
    z, w = _preconditioned(r, *operator), _preconditioned(q, *operator)
    return dot(p, q), dot(r, z), dot(q, z), dot(q, w), dot(x, x), dot(x, p), dot(p, p)
