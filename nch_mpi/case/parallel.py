"""The choice of FFT engine, and of how a run uses its ranks."""

from typing import Annotated, Literal

from pydantic import Field

from nch_mpi.model.settings import Count, CountList, Table
from nch_mpi.parallel.collective import Comm
from nch_mpi.spectral.decomposition import Decomposition
from nch_mpi.spectral.engines.choice import tuned_engine
from nch_mpi.spectral.engines.plain import PlainEngine
from nch_mpi.spectral.engines.plain_walls import PlainWallsEngine
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.space import Space

ENGINES = "tuned", "pfft"


class Parallel(Table):
    """Settings that change a run's speed, and its result by round-off at most."""

    engine: Literal["tuned", "pfft"] = "tuned"
    process_grid: CountList | None = None
    threads: Annotated[Count, Field(le=1024)] = 1
    hdf5: Literal["auto", "serial"] = "auto"

    def check(self, grid: Grid) -> None:
        if self.engine == "pfft" and grid.points[0] < 3 and not grid.walls:
            raise ValueError("parallel.engine: pfft needs at least 3 points along x")
        if self.process_grid is not None and len(self.process_grid) != grid.dimension - 1:
            axes = " and ".join(grid.axis_names[1:]) or "no axis"
            raise ValueError(f"parallel.process_grid: must give the ranks along {axes}")

    def space(self, grid: Grid, comm: Comm, is_compilable: bool = True) -> Space:
        """`is_compilable` says that no formula will call a user's Python function."""
        layout = Decomposition(grid, comm, self.process_grid)
        if self.engine == "pfft":
            return Space((PlainWallsEngine if grid.walls else PlainEngine)(layout, self.threads))
        return Space(tuned_engine(layout, self.threads, is_compilable))
