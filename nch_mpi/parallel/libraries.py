"""MPI and HDF5, loaded when first used. A login node may lack them, and `check` needs neither."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nch_mpi.errors import NchError

__all__ = ["MPI", "Comm", "MissingLibrary", "h5py", "mpi4py_fft", "pkl5"]


class MissingLibrary(NchError):
    pass


class _OnFirstUse:
    def __init__(self, name: str, needs: str) -> None:
        self._name, self._needs = name, needs

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        try:
            module = import_module(self._name)
        except (ImportError, OSError, RuntimeError) as error:
            reason = " ".join(str(error).split())
            raise MissingLibrary(
                f"cannot load {self._name} ({reason}). Load the modules for {self._needs} that "
                "nch_mpi was installed with; `nch-mpi doctor` says more"
            ) from None
        setattr(self, attribute, value := getattr(module, attribute))
        return value


if TYPE_CHECKING:
    import h5py
    import mpi4py_fft
    from mpi4py import MPI
    from mpi4py.util import pkl5

    Comm = MPI.Intracomm
else:
    MPI, pkl5 = _OnFirstUse("mpi4py.MPI", "MPI"), _OnFirstUse("mpi4py.util.pkl5", "MPI")
    mpi4py_fft = _OnFirstUse("mpi4py_fft", "MPI and FFTW")
    h5py = _OnFirstUse("h5py", "MPI and HDF5")
    Comm = object
