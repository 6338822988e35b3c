"""The fields of the last few steps as points, which the stepper itself never stores."""

import numpy as np

from nch_mpi.base.arrays import Reals
from nch_mpi.spectral.transform import Transform
from nch_mpi.stepping.stepper import Stepper


class RecentFields:
    """Copied in passing as a measurement draws near, which spares it two more transforms."""

    def __init__(self, depth: int, stepper: Stepper, transform: Transform) -> None:
        self.depth = depth
        self._stepper, self._transform = stepper, transform
        self._fields = [transform.layout.new_field() for _ in range(depth)]
        self._steps: list[int | None] = [None] * depth

    def get(self, step: int) -> Reals | None:
        """That step's field as lines, if it is held."""
        slot = step % self.depth
        is_held = self._steps[slot] == step
        return self._transform.layout.lines_of(self._fields[slot]) if is_held else None

    def keep_current(self, step: int) -> None:
        if self.get(step) is None:
            target = self.claim_lines(step)
            self._stepper.inspect(lambda lines, block: np.copyto(target[lines], block))

    def keep_previous(self, step: int) -> None:
        if self.get(step - 1) is None:
            self._transform.backward(self._stepper.previous, out=self._claim(step - 1))

    def claim_lines(self, step: int) -> Reals:
        """Where the caller is to put that step's field, over the oldest one held."""
        return self._transform.layout.lines_of(self._claim(step))

    def forget(self) -> None:
        self._steps = [None] * self.depth

    def lend(self) -> Reals:
        """An array that the borrower may fill, and use until the next step."""
        self._steps[0] = None
        return self._fields[0]

    def _claim(self, step: int) -> Reals:
        self._steps[step % self.depth] = step
        return self._fields[step % self.depth]
