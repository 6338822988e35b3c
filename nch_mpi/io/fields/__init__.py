"""Fields in files that users bring, told apart by their first bytes and not by their names."""

from pathlib import Path

from nch_mpi.base.errors import InputError
from nch_mpi.io.fields.base import StoredField
from nch_mpi.io.fields.hdf5 import HDF5_SIGNATURE, open_hdf5
from nch_mpi.io.fields.npy import NPY_SIGNATURE, NpyField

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
    raise InputError(f"{path} is neither a .npy file nor an HDF5 file")
