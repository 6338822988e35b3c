"""Fields as points and as Fourier modes, and formulas applied to them on the way between."""

import weakref
from collections.abc import Sequence
from math import pi
from operator import add, mul
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from nch_mpi.parallel.blocks import Complexes, Reals, aligned_zeros, row_chunks, whole
from nch_mpi.parallel.collective import maximum
from nch_mpi.spectral.engines.engine import Engine
from nch_mpi.spectral.evaluator import Evaluator
from nch_mpi.spectral.fields import Field, Form, Formula, Memory, Reduction, Side
from nch_mpi.spectral.packing import View
from nch_mpi.spectral.sums import ExactSums


class Space:
    """Every method is collective.

    `map`, `to_points`, `to_modes`, `mean` and `maximum` only note what is wanted. The work is done
    when values are asked for, and all the formulas between two transforms then share one pass.
    Modes are Fourier coefficients: the mode k = 0 is the mean.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine, self.layout = engine, engine.layout
        self.grid, self.comm = self.layout.grid, self.layout.comm
        self.close = weakref.finalize(self, _close, engine)
        self.close.atexit = False

        self.k2 = self._outer(add, "modes", *self.layout.k2_parts)
        # The same with each wavenumber as a share of its axis's highest.
        *across, along = (
            (k * h / pi) ** 2
            for k, h in zip(self.layout.wavenumbers, self.grid.spacing, strict=True)
        )
        self.relative_k2 = self._outer(add, "modes", sum(across), along)
        by_kx = self.layout.multiplicity
        multiplicity = (1.0, by_kx) if self.grid.dimension == 1 else (by_kx, 1.0)
        weights = {
            "points": self._outer(mul, "points", 1.0, 1 / self.grid.size),
            "modes": self._outer(mul, "modes", *multiplicity),
        }
        self._evaluator = Evaluator(engine, weights)

    def map(self, formula: Formula, *operands: Any, cheap: bool = False) -> Field:
        """formula(*operands) at each point or mode. Operands are fields, or numbers.

        A formula is compiled once, so whatever varies must be an operand, or in a named tuple that
        is one. A `cheap` field is worked out afresh wherever it is used, which spares an array.
        """
        fields = [operand for operand in operands if isinstance(operand, Field)]
        is_complex = "complex" in [field.form for field in fields]
        result = Field(fields[0].side, "complex" if is_complex else "real")
        result.formula, result.operands, result.is_cheap = formula, operands, cheap
        return result

    def real_part(self, modes: Field) -> Field:
        result = self.map(_real_part, modes)
        result.form = "real"
        return result

    def to_points(self, modes: Field) -> Field:
        modes.will_be_transformed = True
        points = Field("points", "real")
        points.source = modes
        return points

    def to_modes(self, points: Field) -> Field:
        modes = Field("modes", "complex")
        modes.source = points
        return modes

    def mean(self, formula: Formula, first: Field, *others: Any) -> Reduction:
        """The mean over the points or, what is the same for a product, the sum over all modes."""
        return Reduction(first.side, True, formula, first, *others)

    def maximum(self, formula: Formula, first: Field, *others: Any) -> Reduction:
        return Reduction(first.side, False, formula, first, *others)

    def compute(self, *fields: Field, reductions: Sequence[Reduction] = ()) -> list[list[Reals]]:
        """Work out and store the fields. Returns this rank's parts of the reductions."""
        return self._evaluator.compute(fields, reductions)

    def reduce(
        self,
        reductions: Sequence[Reduction],
        parts: list[list[Reals]] | None = None,
        votes: Sequence[bool] = (),
    ) -> tuple[list[list[float]], list[bool]]:
        """The numbers of each reduction, with the same bits on any ranks, and the votes carried.

        Means and votes share one message. A reduction can be worked out only once.
        """
        if not reductions and self.comm.size == 1:
            return [], list(votes)
        parts = self.compute(reductions=reductions) if parts is None else parts
        pairs = list(zip(reductions, parts, strict=True))
        addends = [term for reduction, terms in pairs if reduction.is_mean for term in terms]
        peaks = [
            term.max() for reduction, terms in pairs if not reduction.is_mean for term in terms
        ]
        exact = ExactSums(len(addends), votes)
        for number, term in enumerate(addends):
            exact.add(number, term)
        sums, carried = exact.totals(self.comm)
        means, maxima = iter(sums), iter(maximum(self.comm, peaks).tolist() if peaks else ())
        return [
            [next(means if r.is_mean else maxima) for _ in terms] for r, terms in pairs
        ], carried

    def blank(self, side: Side, form: Form) -> Field:
        """A field to be filled through its `view`, before anything else is done with it."""
        field = Field(side, form)
        self._evaluator.allocate(field).array.fill(0)
        return field

    def field(self, side: Side, values: NDArray[Any]) -> Field:
        """A copy of this rank's block of points, of modes, or of a real symbol."""
        field = self.blank(side, "complex" if values.dtype.kind == "c" else "real")
        view = self.view(field)
        view[whole(view.shape)] = values
        return field

    def symbol(self, values: Reals) -> Field:
        """A real factor for each mode. Most are even along lines, and then half of each will do."""
        packing = self.engine.packings["modes"]
        sizes = [
            (abs(lines[:, 1:] - lines[:, :0:-1]).max(initial=0), abs(lines).max())
            for lines in (values[chunk] for chunk in row_chunks(*values.shape))
        ]
        oddness, size = maximum(self.comm, np.max(sizes, axis=0))
        if packing.pitch == 1 or not oddness <= 1e-14 * size:
            return self.field("modes", values)
        half, index = packing.halved()
        field = _constant("modes", "even", aligned_zeros(*half.shapes[0]))
        assert field.memory
        half.copy(field.memory.array, whole(half.shape), values[:, : half.shape[-1]].copy(), True)
        field.index = Memory(index)
        return field

    def table(self, side: Side, values: Reals) -> Field:
        """An operand in which formulas can `look_up` values."""
        return _constant(side, "table", values)

    def view(self, *fields: Field, weights: Sequence[float] = (1,)) -> View:
        """This rank's block of a field, or of a weighted sum of fields, in the natural order."""
        self.compute(*fields)
        arrays = [field.memory.array for field in fields if field.memory]
        terms = list(zip(weights, arrays, strict=True))
        dtype = complex if fields[0].form == "complex" else float
        return View(self.engine.packings[fields[0].side], dtype, terms, owner=fields)

    def sample(self, field: Field) -> float:
        """Some one number of a field that has been computed. This alone is not collective."""
        assert field.memory
        return float(field.memory.array[0, 0])

    def forward(self, block: Reals) -> Complexes:
        """For set-up and for users: the modes of an array, as a matrix of lines."""
        modes = self.to_modes(self.field("points", block))
        return self.view(modes).whole().reshape(self.layout.mode_lines)

    def backward(self, modes: Complexes) -> Reals:
        return self.view(self.to_points(self.field("modes", modes))).whole()

    def transforms_only(self) -> None:
        """A step's two transforms, with nothing done between them, to time them."""
        self._evaluator.transforms_only()

    def release_spare_memory(self) -> None:
        self._evaluator.pool.spare.clear()

    def _outer(self, formula: Formula, side: Side, of_line: Any, of_place: Any) -> Field:
        """A field made of a column and a row, which takes no more memory than they do."""
        packing = self.engine.packings[side]
        count, length = self.layout.point_lines if side == "points" else self.layout.mode_lines
        lines = _constant(side, "line", packing.by_line(np.broadcast_to(of_line, (count, 1))))
        places = _constant(side, "place", packing.by_place(np.broadcast_to(of_place, (1, length))))
        return self.map(formula, lines, places, cheap=True)


def _real_part(value: Any) -> Any:
    return value.real


def _constant(side: Side, form: Form, values: Reals) -> Field:
    field = Field(side, form)
    field.memory = Memory(np.ascontiguousarray(values))
    return field


def _close(engine: Engine) -> None:
    if not MPI.Is_finalized():
        engine.close()
        engine.layout.close()
