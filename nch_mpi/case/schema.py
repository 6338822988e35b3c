"""The tables of a case. docs/case-file.md describes every key."""

from math import sqrt
from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator

from nch_mpi.initial import AnyInitial
from nch_mpi.inputs.table import Count, Positive, Table
from nch_mpi.model.equation import Model
from nch_mpi.model.kernels import AnyKernel
from nch_mpi.model.potentials import AnyPotential
from nch_mpi.model.potentials.double_well import DoubleWell
from nch_mpi.spectral.engines import Parallel
from nch_mpi.spectral.grid import Grid
from nch_mpi.stepping.adaptive import RELATIVE_A1
from nch_mpi.stepping.schemes import AnyScheme
from nch_mpi.stepping.schemes.cn2 import CrankNicolson
from nch_mpi.stepping.timetable import Times, Timetable
from nch_mpi.stepping.timing import Timing

MAX_SNAPSHOTS = 100_000


class Output(Table):
    diagnostics_every: Count = 10
    diagnostics_times: Times | None = None
    snapshot_times: Times = ()
    free_energy_csv: bool = False

    def snapshot_count(self, time: Timing) -> int:
        """How many a whole run writes, the last state's included."""
        timetable = Timetable(self.snapshot_times)
        later = timetable.count_reached(time.end) - timetable.count_reached(time.start)
        return timetable.includes(time.start) + later + (not timetable.includes(time.end))


class Checkpointing(Table):
    every_steps: Count | None = None
    every_seconds: Positive = 300.0
    keep: Count = 2


class Case(Table):
    """A validated, frozen description of a run."""

    description: str = ""
    grid: Grid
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
