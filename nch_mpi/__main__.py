"""The `nch-mpi` program. What it does first has to happen before the slow imports."""

import gc

from nch_mpi.parallel import environment, signals


def main() -> None:
    signals.hold()
    environment.forbid_thread_pools()
    environment.defer_mpi_start()
    gc.set_threshold(100_000)  # The imports make many objects, and little garbage.

    from nch_mpi.cli.program import execute

    try:
        execute()
    finally:
        signals.ignore()
        gc.freeze()  # Or Python would search them all once more as it exits.


if __name__ == "__main__":
    main()
