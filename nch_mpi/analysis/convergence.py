"""Errors against a step or a spacing, as orders, a table and a figure."""

from dataclasses import dataclass
from itertools import pairwise
from math import log

import numpy as np
from matplotlib.axes import Axes


@dataclass(frozen=True)
class Refinement:
    """Errors in the discrete l2 and maximum norms, from the coarsest run to the finest."""

    sizes: list[float]
    l2_errors: list[float]
    max_errors: list[float]

    @property
    def orders(self) -> list[float | None]:
        """In the l2 norm, between each run and the one before."""
        return [None] + [
            log(coarse / fine) / log(large / small) if coarse and fine and large != small else None
            for (large, coarse), (small, fine) in pairwise(
                zip(self.sizes, self.l2_errors, strict=True)
            )
        ]

    def draw(self, axes: Axes, label: str) -> None:
        axes.plot(self.sizes, np.maximum(self.l2_errors, 1e-17), "o-", markersize=4, label=label)

    def draw_slope(self, axes: Axes, order: int) -> None:
        sizes = np.array([self.sizes[0], self.sizes[-1]])
        errors = max(self.l2_errors[-1], 1e-17) / 3 * (sizes / sizes[-1]) ** order
        axes.plot(sizes, errors, "k--", linewidth=1, label=f"order {order}")
