"""The loops behind the diagnostics. Each gives one rank's share of a sum."""

import numpy as np

from nch_mpi.base.arrays import Complexes, Reals
from nch_mpi.base.jit import compiled, helper, row_of


@helper
def _flipped(bits: np.int64) -> np.int64:
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)


@helper
def _key(value: float) -> np.int64:
    """An integer that sorts as the value does. Maxima of integers vectorise; of floats, not."""
    return _flipped(np.float64(value).view(np.int64))


@helper
def _value(key: np.int64) -> np.float64:
    return np.int64(_flipped(key)).view(np.float64)


@compiled("UniTuple(f8, 3)(f8[:, :])")
def sum_and_range(block: Reals) -> tuple[float, float, float]:
    result = 0.0
    least = greatest = _key(block[0, 0])
    for line in range(len(block)):
        phi = row_of(block, line)
        of_line = 0.0  # Short sums keep the round-off of the mass small.
        for i in range(len(phi)):
            of_line += phi[i]
            least, greatest = min(least, _key(phi[i])), max(greatest, _key(phi[i]))
        result += of_line
    return result, _value(least), _value(greatest)


@compiled("UniTuple(f8, 3)(f8[:, :], f8[:, ::1], f8[:, ::1])")
def change_sums(block: Reals, previous: Reals, earlier: Reals) -> tuple[float, float, float]:
    """The two sums in `schemes.base.Change`, and the largest change at any point."""
    squared = weighted = 0.0
    least = greatest = _key(block[0, 0] - previous[0, 0])
    for line in range(len(block)):
        phi, before, long_before = row_of(block, line), previous[line], earlier[line]
        for i in range(len(phi)):
            u = phi[i] - before[i]
            p = (phi[i] + before[i]) / 2
            q = (3 * before[i] - long_before[i]) / 2
            squared += u * u
            weighted += (p * p + p * q + q * q) * u * u
            least, greatest = min(least, _key(u)), max(greatest, _key(u))
    return squared, weighted, max(-_value(least), _value(greatest))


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
