"""The model's own units. Every default and threshold is a multiple of them, never a bare number."""

from typing import NamedTuple


class Scales(NamedTuple):
    """For the paper's equation they are 0, 1, 1, 1, epsilon, epsilon^2 and sqrt(2) epsilon."""

    centre: float  # Of phi, midway between the phases.
    amplitude: float  # Of phi, from there to either phase.
    curvature: float  # Half the greatest F'' between the phases.
    mobility: float  # The greatest between the phases.
    length: float  # 1 / k for the wave whose stiffness equals that curvature.
    time: float  # In which that curvature relaxes that wave.
    interface_width: float  # That of the local model's flat interface, tanh(x / width).

    @property
    def round_off(self) -> float:
        """A change of phi that is too small to mean anything."""
        return 1e-14 * (abs(self.centre) + self.amplitude)

    @property
    def energy_density(self) -> float:
        return self.curvature * self.amplitude**2
