"""The default engine: ducc0's FFTs on blocks that fit in cache, between contiguous exchanges."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from ducc0.fft import c2c, c2r, r2c
from numpy.typing import DTypeLike, NDArray

from nch_mpi.base.arrays import Complexes, Reals, extent, shape_of, spans
from nch_mpi.parallel.threads import Team
from nch_mpi.spectral.decomposition import Decomposition
from nch_mpi.spectral.exchange import Exchange, ParcelledMatrix
from nch_mpi.spectral.routes import Routes, pencil_routes, slab_routes
from nch_mpi.spectral.transform import ModeVisitor, PointVisitor, T, Transform

# Measured: smaller blocks lose to the cost of calls, and larger ones gain no more from the cache.
BLOCK_BYTES = 1 << 19
# ducc0 transforms this many lines at once with AVX-512.
_VECTOR_LINES = 8
_CACHE_LINE_BYTES = 64
_UNSCALED = 0


@dataclass(frozen=True)
class _Scratch:
    points: Reals
    modes: Complexes
    sheets: Complexes


class TunedTransform(Transform):
    """A *sheet* is one row of the parcelled matrix: a line along x, or a 3-D slab's whole plane."""

    def __init__(self, layout: Decomposition, threads: int = 1) -> None:
        super().__init__(layout)
        self._team = Team(threads)
        self._nx = layout.grid.points[0]
        self._half = self._nx // 2 + 1

        routes = _plan_routes(layout)
        outer, inner = routes.outer, routes.inner
        workspace = np.zeros(routes.workspace_size, dtype=np.complex128)
        self._outer = Exchange(layout.subcomm[0], workspace, outer.near, outer.far)
        self._columns = replace(outer.far[0], rows=layout.mode_lines[1]).within(workspace)
        self._sheets = self._planes = ParcelledMatrix(workspace, outer.near)
        self._inner = None
        if inner:
            self._inner = Exchange(layout.subcomm[1], workspace, inner.near, inner.far)
            self._sheets = ParcelledMatrix(workspace, inner.near)
            self._arrived_planes = ParcelledMatrix(workspace, inner.far)

        self._lines_in_sheet = self._sheets.width // self._half
        self._point_batch = _lines_in_block(16 * self._nx)
        mode_batch = _lines_in_block(16 * layout.mode_lines[1])
        self._mode_spans = spans(layout.mode_lines[0], mode_batch)
        self._sheet_spans = spans(self._sheets.rows, self._point_batch // self._lines_in_sheet)
        self._plane_spans = spans(self._planes.rows, BLOCK_BYTES // (16 * self._planes.width))
        sheet_size = max(
            extent(self._sheet_spans[0]) * self._sheets.width,
            extent(self._plane_spans[0]) * self._planes.width,
        )
        self._scratch = [
            _Scratch(
                _padded(self._point_batch, self._nx, np.float64),
                _padded(mode_batch, layout.mode_lines[1], np.complex128),
                np.zeros(sheet_size, dtype=np.complex128),
            )
            for _ in range(threads)
        ]

    def exchange_only(self) -> None:
        for exchange in filter(None, (self._inner, self._outer)):
            exchange.forward()
            exchange.backward()

    def close(self) -> None:
        self._team.close()

    def _sweep_modes(self, visit: ModeVisitor[T], read: bool, write: bool) -> list[T]:
        def sweep(member: int, lines: slice) -> T:
            stored = self._columns[:, lines].T
            block = self._scratch[member].modes[: len(stored)]
            if read:
                c2c(stored, (1,), True, _UNSCALED, block)
            result = visit(lines, block)
            if write:
                c2c(block, (1,), False, _UNSCALED, stored)
            return result

        if read:
            self._leave_points()
        return self._team.map(sweep, self._mode_spans)

    def _sweep_points(self, visit: PointVisitor[T], read: bool, write: bool) -> list[T]:
        def sweep(member: int, sheets: slice) -> list[T]:
            scratch = self._scratch[member]
            opened = self._sheets.open(sheets, scratch.sheets, read)
            planes = opened.reshape(len(opened), -1, self._half)
            is_plane = self._lines_in_sheet > 1
            if read and is_plane:
                c2c(planes, (1,), False, _UNSCALED, planes)
            results = []
            for first, spectra in self._batches(sheets, planes):
                block = scratch.points[: len(spectra)]
                if read:
                    c2r(spectra, (1,), self._nx, False, _UNSCALED, block)
                results.append(visit(slice(first, first + len(block)), block))
                if write:
                    r2c(block, (1,), True, _UNSCALED, spectra)
            if write:
                if is_plane:
                    c2c(planes, (1,), True, _UNSCALED, planes)
                self._sheets.store(sheets, opened)
            return results

        if read:
            self._leave_modes()
        return [result for part in self._team.map(sweep, self._sheet_spans) for result in part]

    def _batches(self, sheets: slice, planes: Complexes) -> list[tuple[int, Complexes]]:
        """The sheets' lines along x, in batches, each with the number of its first line."""
        if self._lines_in_sheet == 1:
            return [(sheets.start, planes[:, 0])]
        return [
            (sheet * self._lines_in_sheet + batch.start, plane[batch])
            for sheet, plane in enumerate(planes, sheets.start)
            for batch in spans(self._lines_in_sheet, self._point_batch)
        ]

    def _leave_points(self) -> None:
        if self._inner:
            self._inner.forward()
            self._transform_along_y(self._arrived_planes, self._planes, forward=True)
        self._outer.forward()

    def _leave_modes(self) -> None:
        self._outer.backward()
        if self._inner:
            self._transform_along_y(self._planes, self._arrived_planes, forward=False)
            self._inner.backward()

    def _transform_along_y(
        self, source: ParcelledMatrix, target: ParcelledMatrix, forward: bool
    ) -> None:
        def transform(member: int, rows: slice) -> None:
            opened = source.open(rows, self._scratch[member].sheets, read=True)
            planes = opened.reshape(len(opened), self.layout.grid.points[1], -1)
            c2c(planes, (1,), forward, _UNSCALED, planes)
            target.overwrite(rows, opened)

        self._team.map(transform, self._plane_spans)


def _plan_routes(layout: Decomposition) -> Routes:
    outer, inner = layout.subcomm[:2]
    height = layout.local_shape[0] if layout.grid.dimension > 1 else 1
    heights, mode_lines = outer.allgather(height), outer.allgather(layout.mode_lines[0])
    if inner.size == 1:
        return slab_routes(outer.rank, heights, mode_lines)
    y_counts = inner.allgather(layout.local_shape[1])
    kx_counts = inner.allgather(shape_of(layout.mode_block)[1])
    return pencil_routes((outer.rank, inner.rank), heights, mode_lines, y_counts, kx_counts)


def _lines_in_block(line_bytes: int) -> int:
    return max(BLOCK_BYTES // line_bytes // _VECTOR_LINES, 1) * _VECTOR_LINES


def _padded(lines: int, length: int, dtype: DTypeLike) -> NDArray[Any]:
    """A matrix whose rows start on cache lines, and are not a power of two apart."""
    per_cache_line = _CACHE_LINE_BYTES // np.dtype(dtype).itemsize
    shape = lines, (-(-length // per_cache_line) | 1) * per_cache_line
    memory = np.zeros(prod(shape) + per_cache_line, dtype)
    skip = -memory.ctypes.data % _CACHE_LINE_BYTES // memory.itemsize
    return memory[skip : skip + prod(shape)].reshape(shape)[:, :length]
