"""Fields in files that users bring, told apart by their first bytes and not by their names."""

from pathlib import Path

from nch_mpi.errors import InputError
from nch_mpi.io.fields.hdf5 import HDF5_SIGNATURE, open_hdf5
from nch_mpi.io.fields.matlab import MATLAB_SIGNATURE, open_matlab
from nch_mpi.io.fields.npy import NPY_SIGNATURE, NpyField
from nch_mpi.io.fields.stored import StoredField
from nch_mpi.io.fields.text import TextField

__all__ = ["StoredField", "open_field"]


def open_field(path: Path, dataset: str | None, dimension: int) -> StoredField:
    try:
        with path.open("rb") as file:
            head = file.read(128)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if head.startswith(NPY_SIGNATURE):
        return NpyField(path)
    if head.startswith(HDF5_SIGNATURE):
        return open_hdf5(path, dataset)
    if head.startswith(MATLAB_SIGNATURE):
        return open_matlab(path, dataset, dimension)
    if head.startswith((b"PK\x03\x04", b"\x80")):
        raise InputError(f"{path} is an archive or a pickle; save the array with numpy.save")
    return TextField(path, dimension)
