from operator import mul, sub

from nch_mpi.model.coefficients import Model
from nch_mpi.spectral.derivatives import derivatives
from nch_mpi.spectral.fields import Field
from nch_mpi.spectral.space import Space


class VariableMobility:
    """What a mobility M(phi) adds to the equation with its greatest value, G:

    cahn-hilliard:  div ((M - G) grad mu)
    allen-cahn:     (G - M) mu
    """

    def __init__(self, model: Model, greatest: float, space: Space) -> None:
        self._model, self._greatest, self._space = model, greatest, space
        self._derivatives = derivatives(space)

    def rate(self, phi: Field, mu: Field) -> Field:
        """From phi at the points, and the modes of mu."""
        space = self._space
        mobility = space.map(self._model.mobility_at, phi)
        if not self._model.is_conservative:
            deficit = space.map(sub, self._greatest, mobility)
            return space.to_modes(space.map(mul, deficit, space.to_points(mu)))
        excess = space.map(sub, mobility, self._greatest)
        terms = [d.of_flux(space.map(mul, excess, d.of_field(mu))) for d in self._derivatives]
        return space.sum(terms)
