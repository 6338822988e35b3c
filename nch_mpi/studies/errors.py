"""The distance between the last states of two runs, which need not share a grid."""

import math
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from nch_mpi.analysis.convergence import Refinement
from nch_mpi.analysis.results import open_run
from nch_mpi.base.arrays import Reals
from nch_mpi.initial.file import FromFile
from nch_mpi.parallel.collective import Comm, on_first, on_root
from nch_mpi.spectral.engines import Parallel
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.operators import Operators
from nch_mpi.spectral.process_grid import most_ranks


def refinement(sizes: list[float], runs: Sequence[Path], reference: Path, comm: Comm) -> Refinement:
    """Each run's error, on the reference's grid. Collective."""
    grid = Grid(**on_root(comm, lambda: open_run(reference).record["case"]["grid"]))

    def measure(team: Comm) -> Refinement:
        transform = Parallel().transform(grid, team)
        operators = Operators(transform)

        def last_field(run: Path) -> Reals:
            path = on_root(team, lambda: open_run(run).snapshots[-1].path)
            return FromFile(path=path, resample=True).field(transform)

        with closing(transform.layout):
            exact = last_field(reference)
            gaps = (last_field(run) - exact for run in runs)
            norms = [(operators.norm(gap), operators.norm(gap, math.inf)) for gap in gaps]
        return Refinement(sizes, [l2 for l2, _ in norms], [largest for _, largest in norms])

    return on_first(most_ranks(grid, comm.size), comm, measure)
