"""MATLAB's files. A(i, j) is the value at the i-th y and the j-th x, as meshgrid lays them out."""

import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from nch_mpi.errors import InputError
from nch_mpi.io.fields.stored import ArrayField, StoredField, check_real, choose_array, matrix_shape
from nch_mpi.io.hdf5 import reading
from nch_mpi.parallel.blocks import Block, Reals

MATLAB_SIGNATURE = b"MATLAB "


def open_matlab(path: Path, variable: str | None, dimension: int) -> StoredField:
    return (Version73 if h5py.is_hdf5(path) else Version7)(path, variable, dimension)


class Version73(ArrayField):
    """An HDF5 file, with the axes in reverse order."""

    def __init__(self, path: Path, variable: str | None, dimension: int) -> None:
        with reading(path) as file:
            names = [name for name, item in file.items() if isinstance(item, h5py.Dataset)]
            self._path, self._name = path, choose_array(names, path, variable)
            check_real(file[self._name].dtype, path)
            self.shape = matrix_shape(file[self._name].shape[::-1], dimension)

    def _read_block(self, block: Block, out: Reals) -> None:
        with reading(self._path) as file:
            stored = file[self._name]
            out[...] = stored[...].ravel() if len(block) == 1 else stored[block[::-1]].T


class Version7(ArrayField):
    """The default format, which can only be read whole. It is therefore not taken for 3-D."""

    def __init__(self, path: Path, variable: str | None, dimension: int) -> None:
        if dimension == 3:
            raise InputError(f"{path} cannot be read a block at a time; save it with -v7.3")
        self._path, self._variable = path, variable
        self.shape = matrix_shape(self._load().shape, dimension)

    def _read_block(self, block: Block, out: Reals) -> None:
        out[...] = self._load().reshape(self.shape)[block]

    def _load(self) -> NDArray[Any]:
        from scipy.io import loadmat, whosmat
        from scipy.io.matlab import MatReadError

        try:
            names = [name for name, *_ in whosmat(self._path, appendmat=False)]
            name = choose_array(names, self._path, self._variable)
            array = np.asarray(loadmat(self._path, appendmat=False, variable_names=[name])[name])
        except InputError:
            raise
        except (MatReadError, OSError, ValueError, TypeError, IndexError, zlib.error) as error:
            raise InputError(f"{self._path} is cut short or damaged ({error})") from None
        check_real(array.dtype, self._path)
        return array
