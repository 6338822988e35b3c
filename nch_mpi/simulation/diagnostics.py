"""Mass, energies and extremes, by collective reductions."""

from dataclasses import dataclass

import numpy as np

from nch_mpi.base.arrays import Reals, row_chunks
from nch_mpi.model.equation import Equation
from nch_mpi.parallel.collective import maximum, total
from nch_mpi.simulation.recent import RecentFields
from nch_mpi.simulation.sums import change_sums, dual_distance, quadratic_form, sum_and_range
from nch_mpi.spectral.structure import Shells, StructureFactor
from nch_mpi.spectral.transform import Transform
from nch_mpi.stepping.clock import Moment
from nch_mpi.stepping.schemes.base import Change, Scheme
from nch_mpi.stepping.stepper import Stepper


@dataclass(frozen=True)
class Measurement:
    """A row of diagnostics.csv. None stands for a value that is not defined."""

    step: int
    time: float
    dt: float | None
    mass: float
    energy: float
    modified_energy: float | None
    phi_min: float
    phi_max: float
    max_rate: float | None
    domain_length: float | None


class Diagnostics:
    def __init__(
        self,
        equation: Equation,
        stepper: Stepper,
        transform: Transform,
        scheme: Scheme | None,
        interaction: float,
    ) -> None:
        """`scheme` is given if its modified energy applies. `interaction` is epsilon^2 (J*1)."""
        self._equation, self._stepper, self._layout = equation, stepper, transform.layout
        self._scheme, self._interaction = scheme, interaction
        self._shells = Shells(transform.layout)
        self.recent = RecentFields(scheme.earlier_fields if scheme else 1, stepper, transform)

    def prepare(self, step: int, measures_next: bool, measures_after_next: bool) -> None:
        """Before leaving `step`, keep those of its fields that a coming measurement will need."""
        needs_two = self.recent.depth == 2
        if measures_next and needs_two and step > 0:
            self.recent.keep_previous(step)
        if measures_next or (measures_after_next and needs_two):
            self.recent.keep_current(step)

    def measure(self, now: Moment, keep: bool) -> Measurement:
        """With `keep`, the field is also kept for the measurements that follow."""
        layout, stepper = self._layout, self._stepper
        previous, earlier = self.recent.get(now.step - 1), self.recent.get(now.step - 2)
        kept = self.recent.claim_lines(now.step) if keep else None

        def probe(lines: slice, block: Reals) -> tuple[float, ...]:
            mass, least, greatest = sum_and_range(block)
            bulk = self._equation.bulk_energy(block)
            squared = weighted = largest = 0.0
            if previous is not None:
                older = previous if earlier is None else earlier
                squared, weighted, largest = change_sums(block, previous[lines], older[lines])
            if kept is not None:
                kept[lines] = block
            return mass, bulk, squared, weighted, -least, greatest, largest

        results = np.array(stepper.inspect(probe))
        elastic = quadratic_form(stepper.current, self._equation.stiffness, layout.multiplicity)
        sums = [*results[:, :4].sum(axis=0) * layout.grid.cell_volume, elastic * layout.grid.volume]
        mass, bulk, squared, weighted, elastic = total(layout.comm, sums).tolist()
        lowest, greatest, largest = maximum(layout.comm, results[:, 4:].max(axis=0)).tolist()

        energy, correction = bulk + elastic / 2, None
        if self._scheme and previous is not None:
            has_equal_steps = earlier is not None and now.dt == now.previous_dt
            change = Change(
                now.dt, squared, weighted if has_equal_steps else None, self._dual_change
            )
            correction = self._scheme.energy_correction(change, self._interaction)
        return Measurement(
            step=now.step,
            time=now.time,
            dt=now.dt or None,
            mass=mass,
            energy=energy,
            modified_energy=None if correction is None else energy + correction,
            phi_min=-lowest,
            phi_max=greatest,
            max_rate=None if previous is None else largest / now.dt,
            domain_length=self.structure_factor().length,
        )

    def structure_factor(self, fraction: float = 1) -> StructureFactor:
        """At that fraction of the way through the latest step."""
        power, shape = self._shells.empty(), self._layout.mode_lines
        for lines in [slice(0, shape[0])] if fraction == 1 else row_chunks(*shape):
            self._shells.add(power, lines, self._stepper.interpolate(lines, fraction))
        return self._shells.structure_factor(power)

    def _dual_change(self) -> float:
        layout, stepper = self._layout, self._stepper
        k2 = layout.k2_of_line, layout.k2_along_line
        local = dual_distance(stepper.current, stepper.previous, *k2, layout.multiplicity)
        return layout.grid.volume * float(total(layout.comm, local))
