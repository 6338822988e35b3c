from itertools import islice
from os import PathLike
from typing import Any, Literal, Self

import numpy as np
from pydantic import TypeAdapter, ValidationInfo, model_validator

from nch_mpi.base.arrays import Reals
from nch_mpi.inputs.matrix import numeric_rows
from nch_mpi.inputs.table import InputPath, RealList, normalised
from nch_mpi.model.kernels.sampling import SampledKernel
from nch_mpi.spectral.decomposition import squared_norm

MAX_ROWS = 10_000


class Tabulated(SampledKernel):
    """A radial profile, linear between its rows and zero beyond the last.

    A file's rows become `r` and `values`, so that a checkpoint holds the kernel itself.
    """

    type: Literal["table"] = "table"
    r: RealList
    values: RealList

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data := normalised(data), dict) or "path" not in data:
            return data
        if not isinstance(data["path"], str | PathLike) or data.keys() & {"r", "values"}:
            raise ValueError("give either a path in quotes, or the lists r and values")
        path = TypeAdapter(InputPath).validate_python(data.pop("path"), context=info.context)
        rows = list(islice(numeric_rows(path), MAX_ROWS + 1))
        if len(rows[0]) != 2:
            raise ValueError(f"{path} must have two columns, r and J, but has {len(rows[0])}")
        if not np.isfinite(rows).all():
            raise ValueError(f"{path} holds a NaN or an infinity")
        return data | dict(zip(("r", "values"), zip(*rows, strict=True), strict=True))

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        if not 2 <= len(self.r) == len(self.values) <= MAX_ROWS:
            raise ValueError(f"the table needs 2 to {MAX_ROWS:,} rows, each with an r and a value")
        if self.r[0] < 0 or (np.diff(self.r) <= 0).any():
            raise ValueError("the table's r must increase, from zero or more")
        return self

    def shape(self, *x: Reals) -> Reals:
        return np.interp(np.sqrt(squared_norm(*x)), self.r, self.values, right=0)

    @property
    def reach(self) -> float:
        return self.r[-1]
