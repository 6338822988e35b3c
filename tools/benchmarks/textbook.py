"""The paper's step as one would first write it: default PFFT and NumPy, but no needless work."""

import numpy as np
from mpi4py import MPI
from mpi4py_fft import PFFT


class Textbook:
    """Two transforms a step, with every coefficient worked out beforehand."""

    def __init__(
        self,
        shape: tuple[int, ...],
        comm: MPI.Intracomm,
        length: float,
        epsilon: float,
        delta: float,
        dt: float,
    ) -> None:
        self.fft = fft = PFFT(comm, shape)
        indices = [np.fft.fftfreq(n, 1 / n) for n in shape]
        local = [i[span] for i, span in zip(indices, fft.local_slice(True), strict=True)]
        k2 = sum((2 * np.pi / length * i) ** 2 for i in np.ix_(*local))
        stiffness = epsilon**2 * (-4 / delta**2 * np.expm1(-k2 * delta**2 / 4) if delta else k2)
        a0, a1 = 2.0, 5.0
        denominator = 1 + dt * k2 * (a0 + a1 * dt + 0.75 * stiffness)
        self.of_current = (1 + dt * k2 * (2 * a0 + a1 * dt)) / denominator
        self.of_previous = -dt * k2 * (a0 + 0.25 * stiffness) / denominator
        self.of_force = -dt * k2 / denominator

        self.phi = np.random.default_rng(comm.rank).uniform(-0.1, 0.1, fft.shape(False))
        self.current = fft.forward(self.phi).copy()
        self.previous = self.current.copy()
        self.previous_force = self.phi * (self.phi * self.phi - 1)

    def step(self) -> None:
        force = self.phi * (self.phi * self.phi - 1)
        extrapolated = self.fft.forward(1.5 * force - 0.5 * self.previous_force)
        new = (
            self.of_current * self.current
            + self.of_previous * self.previous
            + self.of_force * extrapolated
        )
        self.phi = self.fft.backward(new)
        self.previous, self.current, self.previous_force = self.current, new, force
