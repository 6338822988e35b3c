from itertools import islice
from pathlib import Path

import numpy as np

from nch_mpi.io.fields.stored import ArrayField, matrix_shape
from nch_mpi.io.matrix import numeric_rows
from nch_mpi.parallel.blocks import Block, Reals


class TextField(ArrayField):
    """A matrix with a line for each y, the lowest first."""

    def __init__(self, path: Path, dimension: int) -> None:
        self._path = path
        widths = [len(row) for row in numeric_rows(path)]
        self.shape = matrix_shape((len(widths), widths[0]), dimension)

    def _read_block(self, block: Block, out: Reals) -> None:
        rows = numeric_rows(self._path)
        if len(block) == 1:
            out[:] = np.ravel(list(rows))
            return
        for target, row in zip(out, islice(rows, block[0].start, block[0].stop), strict=True):
            target[:] = row
