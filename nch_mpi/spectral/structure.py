"""The radial structure factor, and the domain length that follows from it."""

from dataclasses import dataclass
from math import hypot, pi

import numpy as np

from nch_mpi.base.arrays import Complexes, Reals, extent, row_chunks
from nch_mpi.base.jit import compiled
from nch_mpi.parallel.collective import total
from nch_mpi.spectral.decomposition import Decomposition


@dataclass(frozen=True)
class StructureFactor:
    """The box's volume times the mean of |coefficient|^2, over each shell of radius k > 0."""

    k: Reals
    values: Reals

    @property
    def length(self) -> float | None:
        """2 pi over the mean wavenumber: the period of the pattern, or twice a domain's width."""
        moment = float((self.k * self.values).sum())
        return 2 * pi * float(self.values.sum()) / moment if moment > 0 else None


class Shells:
    """Shells of modes, one smallest wavenumber thick. Collective."""

    def __init__(self, layout: Decomposition) -> None:
        self._layout, grid = layout, layout.grid
        largest = hypot(*(pi / h for h in grid.spacing))
        # The second bound keeps the shells few in a box of extreme proportions.
        self._thickness = max(2 * pi / max(grid.lengths), largest / (4 * max(grid.points)))
        self._count = int(largest / self._thickness) + 2
        population = self.empty()
        for lines in row_chunks(*layout.mode_lines):
            ones = np.ones((extent(lines), layout.mode_lines[1]), dtype=np.complex128)
            self.add(population, lines, ones)
        self._population = total(layout.comm, population)

    def empty(self) -> Reals:
        return np.zeros(self._count)

    def add(self, power: Reals, lines: slice, modes: Complexes) -> None:
        """Add these lines' |coefficient|^2 to their shells."""
        layout = self._layout
        k2 = layout.k2_of_line[lines], layout.k2_along_line
        _add_power(power, modes, *k2, layout.multiplicity[lines], 1 / self._thickness)

    def structure_factor(self, power: Reals) -> StructureFactor:
        shells = np.flatnonzero(self._population)[1:]
        mean = total(self._layout.comm, power)[shells] / self._population[shells]
        return StructureFactor(
            self._thickness * shells.astype(float), self._layout.grid.volume * mean
        )


@compiled("void(f8[::1], c16[:, ::1], f8[::1], f8[::1], f8[::1], f8)")
def _add_power(
    power: Reals,
    modes: Complexes,
    k2_of_line: Reals,
    k2_along_line: Reals,
    multiplicity: Reals,
    shells_per_k: float,
) -> None:
    # Two passes over each line, since only the first can be vectorised. Modes j and -j share a
    # shell, which halves both.
    length = len(k2_along_line)
    shells = np.empty(length // 2 + 1, np.uint32)
    for line in range(len(modes)):
        row, k2, weight = modes[line], k2_of_line[line], multiplicity[line]
        for j in range(len(shells)):
            shells[j] = np.uint32(np.sqrt(k2 + k2_along_line[j]) * shells_per_k + 0.5)
        for j in range(len(shells)):
            pair = row[j].real ** 2 + row[j].imag ** 2
            if 0 < 2 * j < length:
                pair += row[length - j].real ** 2 + row[length - j].imag ** 2
            power[shells[j]] += weight * pair
