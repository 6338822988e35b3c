"""The tables of a case. docs/case-file.md describes every key."""

from math import sqrt
from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from nch_mpi.case.kinds import AnyInitial, AnyKernel, AnyPotential, AnyScheme
from nch_mpi.case.output import Output
from nch_mpi.case.parallel import Parallel
from nch_mpi.model.equation import Model
from nch_mpi.model.potentials.double_well import DoubleWell
from nch_mpi.model.settings import Count, CountList, Positive, RealList, Table
from nch_mpi.schemes.adaptive import RELATIVE_A1
from nch_mpi.schemes.cn2 import CrankNicolson
from nch_mpi.schemes.timing import Timing
from nch_mpi.spectral.grid import AXES, Grid

MAX_SNAPSHOTS = 100_000


class GridTable(Grid, Table):
    points: CountList
    lower: RealList
    upper: RealList

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        if not 1 <= self.dimension <= 3:
            raise ValueError(f"points must list 1 to 3 axes, not {self.dimension}")
        for key, corner in ("lower", self.lower), ("upper", self.upper):
            if len(corner) != self.dimension:
                raise ValueError(f"{key} lists {len(corner)} axes, points {self.dimension}")
        for name, length in zip(AXES, self.lengths, strict=False):
            if not 1e-50 < length < 1e50:
                raise ValueError(f"upper must exceed lower (by 1e-50 to 1e50) along {name}")
        return self


class Checkpointing(Table):
    every_steps: Count | None = None
    every_seconds: Positive = 300.0
    keep: Count = 2


class Case(Table):
    """A validated, frozen description of a run."""

    description: str = ""
    grid: GridTable
    model: Model
    kernel: AnyKernel
    potential: AnyPotential = Field(default_factory=DoubleWell)
    initial: AnyInitial
    scheme: AnyScheme = Field(default_factory=CrankNicolson)
    time: Timing
    output: Output = Field(default_factory=Output)
    checkpoint: Checkpointing = Field(default_factory=Checkpointing)
    parallel: Parallel = Field(default_factory=Parallel)

    @field_validator("kernel", "initial", "parallel")
    @classmethod
    def _check_against_grid(cls, table: Any, info: ValidationInfo) -> Any:
        if "grid" in info.data:
            table.check(info.data["grid"])
        return table

    @field_validator("output")
    @classmethod
    def _limit_outputs(cls, output: Output, info: ValidationInfo) -> Output:
        if (time := info.data.get("time")) is None:
            return output
        for key in "snapshot_times", "diagnostics_times":
            every = getattr(getattr(output, key), "every", None)
            if every and time.end / every > 1e12:
                raise ValueError(f"output.{key}: `every` is too small to count up to time.end")
        if (count := output.snapshot_count(time)) > MAX_SNAPSHOTS:
            raise ValueError(
                f"output.snapshot_times: {count:,} snapshots exceed the limit of {MAX_SNAPSHOTS:,}"
            )
        return output

    def resolved(self) -> Self:
        """The same case, with the defaults that depend on other tables filled in."""
        model, (least, greatest) = self.model, self.potential.curvature
        # The paper's A1 = 5, in units in which the wells' curvature is its 2 and the mobility 1.
        a1_unit = model.mobility * (greatest / 2) ** 2
        if self.time.tolerance:
            a1 = RELATIVE_A1 * a1_unit / (model.epsilon**2 if model.conserves_mass else 1)
            scheme = self.scheme.with_defaults(greatest, a1, is_adaptive=True)
        else:
            scheme = self.scheme.with_defaults(greatest, 5 * a1_unit, is_adaptive=False)
        # That of the local model's flat interface, tanh(x / width).
        width = model.epsilon * sqrt(2 / (abs(least) or 1))
        initial = self.initial.with_defaults(self.potential.phases, width)
        return self.model_copy(update={"scheme": scheme, "initial": initial})

    @property
    def is_papers_equation(self) -> bool:
        """Whether the paper's modified energies and its theorem speak of this case."""
        return self.potential == DoubleWell() and self.model == Model(epsilon=self.model.epsilon)

    @property
    def has_modified_energy(self) -> bool:
        return self.is_papers_equation and self.time.tolerance is None

    def to_dict(self) -> dict[str, Any]:
        """Plain data, from which the same case can be made again."""
        return self.model_dump(mode="json", exclude_none=True)
