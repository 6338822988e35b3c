"""Settings that must be in place before MPI or NumPy loads. The user's own always win."""

import os

_THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "DUCC0_NUM_THREADS")


def protect_parallel_writes() -> None:
    """Open MPI before 5.0.6 can silently corrupt a file that it writes with data sieving.

    Its shared file pointers, which HDF5 never uses, would each time create a file for every rank.
    """
    os.environ.setdefault("OMPI_MCA_sharedfp", "^lockedfile,individual")
    os.environ.setdefault("OMPI_MCA_fbtl_posix_write_datasieving", "0")


def forbid_thread_pools() -> None:
    """Libraries would each start a thread for every core, in every rank."""
    for name in _THREAD_POOLS:
        os.environ.setdefault(name, "1")


def defer_mpi_start() -> None:
    """Importing a parallel h5py would start MPI, which login nodes often forbid."""
    import mpi4py

    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = True
