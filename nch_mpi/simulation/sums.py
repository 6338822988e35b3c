"""The loops behind the diagnostics. Each gives one rank's share of a sum."""

import numpy as np

from nch_mpi.base.arrays import Complexes, Reals
from nch_mpi.base.jit import compiled, row_of


@compiled("UniTuple(f8, 3)(f8[:, :])", assume_finite=True)
def sum_and_range(block: Reals) -> tuple[float, float, float]:
    result, least, greatest = 0.0, block[0, 0], block[0, 0]
    for line in range(len(block)):
        phi = row_of(block, line)
        of_line = 0.0  # Short sums keep the round-off of the mass small.
        for i in range(len(phi)):
            of_line += phi[i]
            least = phi[i] if phi[i] < least else least
            greatest = phi[i] if phi[i] > greatest else greatest
        result += of_line
    return result, least, greatest


@compiled("UniTuple(f8, 3)(f8[:, :], f8[:, ::1], f8[:, ::1])", assume_finite=True)
def change_sums(block: Reals, previous: Reals, earlier: Reals) -> tuple[float, float, float]:
    """The two sums in `schemes.base.Change`, and the largest change at any point."""
    squared = weighted = largest = 0.0
    for line in range(len(block)):
        phi, before, long_before = row_of(block, line), previous[line], earlier[line]
        for i in range(len(phi)):
            u2 = (phi[i] - before[i]) ** 2
            p = (phi[i] + before[i]) / 2
            q = (3 * before[i] - long_before[i]) / 2
            squared += u2
            weighted += (p * p + p * q + q * q) * u2
            largest = u2 if u2 > largest else largest
    return squared, weighted, np.sqrt(largest)


@compiled("f8(c16[:, ::1], f8[:, ::1], f8[::1])")
def quadratic_form(modes: Complexes, symbol: Reals, multiplicity: Reals) -> float:
    result = 0.0
    for line in range(len(modes)):
        of_line = 0.0
        for j in range(modes.shape[1]):
            of_line += symbol[line, j] * (modes[line, j].real ** 2 + modes[line, j].imag ** 2)
        result += multiplicity[line] * of_line
    return result


@compiled("f8(c16[:, ::1], c16[:, ::1], f8[::1], f8[::1], f8[::1])")
def dual_distance(
    first: Complexes,
    second: Complexes,
    k2_of_line: Reals,
    k2_along_line: Reals,
    multiplicity: Reals,
) -> float:
    """The sum of |first - second|^2 / k^2, for two fields of the same mean."""
    result = 0.0
    for line in range(len(first)):
        for j in range(len(k2_along_line)):
            gap, k2 = first[line, j] - second[line, j], k2_of_line[line] + k2_along_line[j]
            result += multiplicity[line] * (gap.real**2 + gap.imag**2) / (k2 + 1e-300)
    return result
