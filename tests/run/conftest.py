from types import SimpleNamespace

import pytest

from nch_mpi.run.solver import Solver
from nch_mpi.run.start import run_in_folder


@pytest.fixture
def run(comm):
    """Launch a case into a folder from this process. `after_step` is given the solver."""

    def launch(case, folder, on=comm, after_step=lambda _: None, **options):
        solver = Solver(case, on)
        observer = SimpleNamespace(is_due=lambda _: True, observe=after_step)
        try:
            return run_in_folder(solver, folder, observers=[observer], **options)
        finally:
            solver.close()

    yield launch
    comm.Barrier()
