"""Whether the grid is too coarse to let interfaces move freely. docs/method.md has the rule."""

from math import ceil, exp, pi
from typing import Any

import numpy as np

from nch_mpi.case.schema import Case
from nch_mpi.model.equation import Equation, Level
from nch_mpi.model.scales import Scales
from nch_mpi.spectral.engines.choice import fast_size_from
from nch_mpi.spectral.fields import dot
from nch_mpi.spectral.grid import Grid

_TAIL_BEGINS = 0.75  # Of the highest wavenumber.
_MOST_TAIL = 0.009
# Flat interfaces pull on each other so feebly that any tail holds them, given time.
_MOST_TAIL_TIMES_AGE = 0.5
_SETTLING = 3.0  # The age by which a rough start has become smooth, in the model's own time.
_SAFE_CELLS, _SAFE_CELLS_IF_FLAT = 2.2, 4.0
_THIN = 4  # An axis with no more points than this holds no interface.


def is_pinned(
    equation: Equation, scales: Scales, phi: Level, age: float, is_smoothed: bool
) -> bool:
    """Collective. The spectrum says nothing of a field that lagging steps have not smoothed."""
    space = equation.space
    if age < _SETTLING * scales.time or not (spacings := _spacings(space.grid)):
        return False
    tail = tail_of_tanh(scales.interface_width / min(spacings))
    if is_smoothed:
        operands = phi.modes, equation.stiffness, space.relative_k2
        energy, in_tail = space.total(_energies, *operands)
        tail = max(tail, in_tail / energy if energy else 0)
    if tail < _most_tail(space.grid, age / scales.time):
        return False
    ((lowest, highest),), _ = space.reduce([space.maximum(_extremes, phi.points)])
    return highest + lowest > scales.amplitude  # Or there is no interface to pin.


def would_be_pinned(case: Case) -> bool:
    """What can be told beforehand. A nonlocal kernel's interfaces are sharper than this assumes."""
    age = (case.time.end - case.time.start) / case.scales.time
    return age > _SETTLING and tail_of_tanh(cells_across(case)) > _most_tail(case.grid, age)


def cells_across(case: Case) -> float:
    """An interface's width, along the coarsest axis."""
    return case.scales.interface_width / max(_spacings(case.grid) or case.grid.spacing)


def warning(case: Case) -> str:
    grid, width = case.grid, case.scales.interface_width
    cells = _SAFE_CELLS_IF_FLAT if len(_spacings(grid)) == 1 else _SAFE_CELLS
    points = [
        fast_size_from(max(2 * n, ceil(cells * length / width))) if n > _THIN else n
        for n, length in zip(grid.points, grid.lengths, strict=True)
    ]
    return (
        "the grid is too coarse for the interfaces, so it may slow them or pin them in place. "
        f"Try grid.points = {points}"
    )


def tail_of_tanh(cells: float) -> float:
    """The share of the gradient energy of tanh(x / width) that lies in the spectrum's tail."""
    x = pi * _TAIL_BEGINS * pi * cells
    return 3 / pi**2 * (x * x + 2 * x + 2) * exp(-x)


def _most_tail(grid: Grid, age: float) -> float:
    is_flat = len(_spacings(grid)) == 1
    return min(_MOST_TAIL, _MOST_TAIL_TIMES_AGE / age) if is_flat else _MOST_TAIL


def _spacings(grid: Grid) -> list[float]:
    return [h for h, n in zip(grid.spacing, grid.points, strict=True) if n > _THIN]


def _energies(phi: Any, stiffness: Any, relative_k2: Any) -> tuple[Any, Any]:
    energy = stiffness * dot(phi, phi) * (relative_k2 > 0)
    return energy, np.where(relative_k2 > _TAIL_BEGINS**2, energy, 0)


def _extremes(phi: Any) -> tuple[Any, Any]:
    return -phi, phi
