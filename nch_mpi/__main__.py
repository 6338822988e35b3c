"""The `nch-mpi` program. What it does first has to happen before the slow imports."""

from nch_mpi.parallel import environment, signals


def main() -> None:
    signals.hold()
    environment.forbid_thread_pools()
    environment.defer_mpi_start()

    from nch_mpi.cli.program import execute

    try:
        execute()
    finally:
        signals.ignore()


if __name__ == "__main__":
    main()
