"""mpi4py-fft's own transform: slower, and an independent check on the tuned one."""

from itertools import pairwise

import numpy as np
from mpi4py_fft import PFFT

from nch_mpi.base.arrays import extent, row_chunks
from nch_mpi.spectral.decomposition import Decomposition
from nch_mpi.spectral.transform import ModeVisitor, PointVisitor, T, Transform


class PfftTransform(Transform):
    def __init__(self, layout: Decomposition, threads: int = 1) -> None:
        super().__init__(layout)
        self._pfft = PFFT(
            layout.subcomm,
            layout.transform_shape,
            # Collapsing would leave modes split along another axis than the layout's.
            collapse=layout.comm.size == 1,
            # Measured plans differ from one launch to the next, and so would the last bits.
            planner_effort="FFTW_ESTIMATE",
            threads=threads,
        )
        lines, length = layout.mode_lines
        self._points = self._pfft.forward.input_array.reshape(layout.point_lines)
        self._modes = self._pfft.forward.output_array.reshape(length, lines).T
        self._mode_spans = row_chunks(lines, length)
        self._scratch = np.zeros((extent(self._mode_spans[0]), length), dtype=np.complex128)

    def exchange_only(self) -> None:
        stages = pairwise(self._pfft.xfftn)
        for transfer, (before, after) in zip(self._pfft.transfer, stages, strict=True):
            transfer.forward(before.forward.output_array, after.forward.input_array)
            transfer.backward(after.forward.input_array, before.forward.output_array)

    def close(self) -> None:
        for transfer in self._pfft.transfer:
            transfer.destroy()

    def _sweep_points(self, visit: PointVisitor[T], read: bool, write: bool) -> list[T]:
        if read:
            self._pfft.backward(normalize=False)
        return [visit(lines, self._points[lines]) for lines in row_chunks(*self._points.shape)]

    def _sweep_modes(self, visit: ModeVisitor[T], read: bool, write: bool) -> list[T]:
        if read:
            self._pfft.forward(normalize=False)
        results = []
        for lines in self._mode_spans:
            block = self._scratch[: extent(lines)]
            if read:
                block[:] = self._modes[lines]
            results.append(visit(lines, block))
            if write:
                self._modes[lines] = block
        return results
