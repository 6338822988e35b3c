"""A parallel Fourier solver for the nonlocal Cahn-Hilliard equation."""

from nch_mpi.parallel.environment import protect_parallel_writes

__version__ = "0.1.0"

protect_parallel_writes()
