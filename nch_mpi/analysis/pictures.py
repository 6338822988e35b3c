"""Figures of the field. Only the planes that are shown are read, and no finer than a screen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from nch_mpi.analysis.figures import new_figure
from nch_mpi.analysis.results import Run, Snapshot
from nch_mpi.base.arrays import Reals
from nch_mpi.spectral.grid import AXES, Grid

_MOST_PIXELS = 1024
_COLOURS = "RdBu_r"


@dataclass(frozen=True)
class View:
    """A run's whole line or plane or, in 3-D, the middle plane across the axis `normal`."""

    run: Run
    normal: int = 2

    @property
    def grid(self) -> Grid:
        return Grid(**self.run.record["case"]["grid"])

    def read(self, snapshot: Snapshot) -> Reals:
        index = [
            n // 2 if axis not in self._shown else slice(None, None, -(-n // _MOST_PIXELS))
            for axis, n in enumerate(self.grid.points)
        ]
        return snapshot[tuple(index[::-1])]

    def colour_scale(self, extremes: Reals) -> ScalarMappable:
        """Diverging, and centred between the two phases: on zero, unless the wells were moved."""
        centre = float(np.mean(self.run.record["case"]["potential"].get("wells", 0)))
        reach = float(np.nanmax(abs(extremes - centre))) or 1.0
        return ScalarMappable(CenteredNorm(centre, reach), _COLOURS)

    def draw(self, axes: Axes, values: Reals, time: float, scale: ScalarMappable) -> None:
        grid, title = self.grid, f"t = {time:.5g}"
        edges = [
            (grid.lower[a] - grid.spacing[a] / 2, grid.upper[a] - grid.spacing[a] / 2)
            for a in self._shown
        ]
        if grid.dimension == 1:
            axes.plot(grid.nodes(0)[:: -(-grid.points[0] // _MOST_PIXELS)], values)
            low, high = scale.get_clim()
            axes.set(ylim=(low - 0.05 * (high - low), high + 0.05 * (high - low)), ylabel=r"$\phi$")
        else:
            extent = (*edges[0], *edges[1])
            image = axes.imshow(values, scale.cmap, origin="lower", extent=extent)
            image.set_clim(*scale.get_clim())
            axes.set_ylabel(AXES[self._shown[1]])
        if grid.dimension == 3:
            middle = grid.nodes(self.normal)[grid.points[self.normal] // 2]
            title += f", {AXES[self.normal]} = {middle:.3g}"
        axes.set(xlabel=AXES[self._shown[0]], title=title)

    def add_colour_bar(self, figure: Figure, scale: ScalarMappable) -> None:
        if self.grid.dimension > 1:
            figure.colorbar(scale, ax=figure.axes, label=r"$\phi$", shrink=0.8, aspect=30)

    @property
    def _shown(self) -> list[int]:
        dimension = self.grid.dimension
        return [axis for axis in range(dimension) if dimension < 3 or axis != self.normal]


def evenly_chosen(snapshots: Sequence[Snapshot], most: int) -> list[Snapshot]:
    chosen = np.linspace(0, len(snapshots) - 1, min(most, len(snapshots))).round()
    return [snapshots[int(number)] for number in chosen]


def montage_figure(run: Run, most: int = 6) -> Figure:
    return _panels([(View(run), snapshot) for snapshot in evenly_chosen(run.snapshots, most)])


def slices_figure(run: Run) -> Figure:
    """The three middle planes of a 3-D run's last snapshot."""
    return _panels([(View(run, normal), run.snapshots[-1]) for normal in (2, 1, 0)])


def _panels(panels: list[tuple[View, Snapshot]]) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = new_figure(3.4 * columns + 0.9, 3.4 * rows)
    planes = [view.read(snapshot) for view, snapshot in panels]
    first = panels[0][0]
    scale = first.colour_scale(np.array([(plane.min(), plane.max()) for plane in planes]))
    for number, ((view, snapshot), plane) in enumerate(zip(panels, planes, strict=True), 1):
        view.draw(figure.add_subplot(rows, columns, number), plane, snapshot.time, scale)
    first.add_colour_bar(figure, scale)
    return figure
