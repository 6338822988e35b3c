import pytest

from nch_mpi.running.run import run_in_folder
from nch_mpi.simulation.solver import Solver


@pytest.fixture
def run(comm):
    """Launch a case into a folder from this process. `after_step` is given the solver."""

    def launch(case, folder, on=comm, after_step=lambda _: None, **options):
        solver = Solver(case, on)
        try:
            return run_in_folder(solver, folder, after_step=lambda: after_step(solver), **options)
        finally:
            solver.close()

    yield launch
    comm.Barrier()
