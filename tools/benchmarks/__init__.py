"""Speed and memory measurements, run by tools/benchmark."""

from nch_mpi.parallel.environment import forbid_thread_pools

forbid_thread_pools()
