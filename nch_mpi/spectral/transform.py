"""The interface of the distributed Fourier transform."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from nch_mpi.base.arrays import Complexes, Reals
from nch_mpi.spectral.decomposition import Decomposition

T = TypeVar("T")
# A visitor gets a range of this rank's lines, and their values to read or change in place.
PointVisitor = Callable[[slice, Reals], T]
ModeVisitor = Callable[[slice, Complexes], T]


class Transform(ABC):
    """Holds one field, and shows it to visitors as points or as modes, a few lines at a time.

    A sweep with `read` transforms what the last sweep, of the other kind, left. A sweep with
    `write` keeps what its visitor leaves. Arithmetic done in a visitor therefore meets its data
    while the FFT still has it in cache. Sweeps are collective, and return the visitor's results
    in line order.

    Modes are written as Fourier coefficients but read as plain sums, which the visitor
    multiplies by `scale` along with its own arithmetic.
    """

    def __init__(self, layout: Decomposition) -> None:
        self.layout = layout
        self.scale = 1 / layout.grid.size
        self.sweeps = 0  # Lets a user of the transform see whether another has disturbed it.

    def sweep_points(self, visit: PointVisitor[T], *, read: bool, write: bool) -> list[T]:
        self.sweeps += 1
        return self._sweep_points(visit, read, write)

    def sweep_modes(self, visit: ModeVisitor[T], *, read: bool, write: bool) -> list[T]:
        self.sweeps += 1
        return self._sweep_modes(visit, read, write)

    def put_points(self, field: Reals) -> None:
        source = self.layout.lines_of(field)
        self.sweep_points(lambda at, block: np.copyto(block, source[at]), read=False, write=True)

    def put_modes(self, modes: Complexes) -> None:
        self.sweep_modes(lambda at, block: np.copyto(block, modes[at]), read=False, write=True)

    def get_points(self, out: Reals | None = None) -> Reals:
        field = self.layout.new_field() if out is None else out
        target = self.layout.lines_of(field)
        self.sweep_points(lambda at, block: np.copyto(target[at], block), read=True, write=False)
        return field

    def get_modes(self, out: Complexes | None = None) -> Complexes:
        modes = self.layout.new_modes() if out is None else out

        def normalise(lines: slice, block: Complexes) -> None:
            np.multiply(block.view(np.float64), self.scale, out=modes[lines].view(np.float64))

        self.sweep_modes(normalise, read=True, write=False)
        return modes

    def forward(self, field: Reals, out: Complexes | None = None) -> Complexes:
        self.put_points(field)
        return self.get_modes(out)

    def backward(self, modes: Complexes, out: Reals | None = None) -> Reals:
        self.put_modes(modes)
        return self.get_points(out)

    @abstractmethod
    def exchange_only(self) -> None:
        """Send a step's messages and do nothing else, to time them. The field held is lost."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _sweep_points(self, visit: PointVisitor[T], read: bool, write: bool) -> list[T]: ...

    @abstractmethod
    def _sweep_modes(self, visit: ModeVisitor[T], read: bool, write: bool) -> list[T]: ...
