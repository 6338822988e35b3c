from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nch_mpi.errors import InputError
from nch_mpi.io.fields.stored import ArrayField, check_real
from nch_mpi.parallel.blocks import Block, Reals

NPY_SIGNATURE = b"\x93NUMPY"


class NpyField(ArrayField):
    def __init__(self, path: Path) -> None:
        self._path = path
        array = self._mapped()
        check_real(array.dtype, path)
        self.shape = array.shape

    def _read_block(self, block: Block, out: Reals) -> None:
        out[...] = self._mapped()[block]

    def _mapped(self) -> NDArray[Any]:
        try:
            array: NDArray[Any] = np.load(self._path, mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError, OverflowError, TokenError) as error:
            reason = f"is cut short or damaged ({error})"
            if "object" in str(error):
                reason = "holds pickled Python objects, which are never loaded"
            raise InputError(f"{self._path} {reason}") from None
        return array
