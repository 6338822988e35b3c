"""The equation: its linear part, its nonlinear part, mu and the energy."""

from math import sqrt
from operator import add, mul, sub
from typing import Any, Literal, NamedTuple

import numpy as np

from nch_mpi.model.kernels.kernel import Kernel
from nch_mpi.model.potentials.potential import Potential
from nch_mpi.model.scales import Scales
from nch_mpi.model.settings import NonNegative, Positive, Table
from nch_mpi.parallel.collective import maximum
from nch_mpi.spectral.fields import Field, Reduction, dot
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.operators import inverse_k2
from nch_mpi.spectral.space import Space


class Model(Table):
    """With mu = F'(phi) + epsilon^2 L phi + long_range (-Lap)^-1 (phi - mean),

    cahn-hilliard:  phi_t = mobility Lap mu
    allen-cahn:     phi_t = -mobility mu
    """

    epsilon: Positive
    mobility: Positive = 1.0
    long_range: NonNegative = 0.0
    dynamics: Literal["cahn-hilliard", "allen-cahn"] = "cahn-hilliard"

    @property
    def conserves_mass(self) -> bool:
        return self.dynamics == "cahn-hilliard"

    def mobility_at(self, k2: float) -> float:
        return self.mobility * (k2 if self.conserves_mass else 1)

    def scales(self, kernel: Kernel, potential: Potential, grid: Grid) -> Scales:
        low, high = potential.phases
        # A linear equation has no curvature, so the stiffness of a long wave stands in.
        curvature = potential.curvature[1] / 2 or (self.epsilon / max(grid.lengths)) ** 2
        length = kernel.length(grid, curvature / self.epsilon**2)
        time = 1 / (self.mobility_at(length**-2) * curvature)
        width = length * sqrt(2 * curvature / (abs(potential.curvature[0]) or curvature))
        return Scales((low + high) / 2, (high - low) / 2, curvature, length, time, width)


class Level(NamedTuple):
    """phi at one time level. All else follows from its modes, bit for bit."""

    modes: Field
    points: Field
    force: Field  # At the points.


class Equation:
    """phi_t = -mobility (force(phi) + stiffness phi), where both factors are diagonal in k.

    In the paper, mobility = k^2, force = F' and stiffness = epsilon^2 L. The bracket is mu.
    """

    def __init__(self, model: Model, kernel: Kernel, potential: Potential, space: Space) -> None:
        self.space, self.potential = space, potential
        self.scales = model.scales(kernel, potential, space.grid)
        stiffness = kernel.eigenvalues(space)
        stiffness *= model.epsilon**2
        if model.long_range:
            stiffness += space.layout.at_modes(lambda *k: model.long_range * inverse_k2(*k))

        # A negative stiffness could make the implicit step singular, and would let round-off grow
        # in the part of the modes that no real field has. So it is moved into the force.
        deficit = float(maximum(space.comm, -stiffness.min()))
        self._shift = deficit if deficit > 1e-10 * potential.curvature[1] else 0.0
        stiffness += self._shift
        self.stiffness = space.symbol(stiffness)

        self.mobility: Field | float = model.mobility
        if model.conserves_mass:
            self.mobility = space.map(mul, space.k2, model.mobility, cheap=True)

    def level(self, modes: Field) -> Level:
        space, potential = self.space, self.potential
        points = space.to_points(modes)
        force = space.map(potential.force, points, cheap=potential.is_cheap)
        if self._shift:
            force = space.map(_shifted_force, force, points, self._shift, cheap=True)
        return Level(modes, points, force)

    def force_slope(self, phi: Level) -> Field:
        """How the force changes with phi, at each point."""
        slope = self.space.map(self.potential.second_derivative, phi.points)
        return self.space.map(sub, slope, self._shift) if self._shift else slope

    def pattern(self, modes: Field) -> Field:
        """phi less its mean, if that is conserved, and else less the middle of the phases."""
        operands = modes, self.space.k2, self.mobility, self.scales.centre
        return self.space.map(_pattern, *operands, cheap=True)

    def chemical_potential(self, phi: Level) -> Field:
        linear = self.space.to_points(self.space.map(mul, self.stiffness, phi.modes))
        return self.space.map(add, phi.force, linear)

    def energy(self, phi: Level) -> list[Reduction]:
        """Their sum is the energy of a unit volume."""
        density = self.space.map(self.potential.density, phi.points)
        return [
            self.space.mean(_shifted_density, density, phi.points, self._shift),
            self.space.mean(_quadratic_energy, phi.modes, self.stiffness),
        ]


def _pattern(phi: Any, k2: Any, mobility: Any, centre: Any) -> Any:
    return np.where(mobility > 0, phi - np.where(k2 > 0, 0, centre), 0)


def _shifted_force(force: Any, phi: Any, shift: Any) -> Any:
    return force - shift * phi


def _shifted_density(density: Any, phi: Any, shift: Any) -> Any:
    return density - shift / 2 * phi * phi


def _quadratic_energy(phi: Any, stiffness: Any) -> Any:
    return stiffness / 2 * dot(phi, phi)
