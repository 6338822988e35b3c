"""What the diagnostics of a whole run add up to, across all its launches."""

from dataclasses import dataclass

from nch_mpi.simulation.diagnostics import Measurement

# Smaller rises are the round-off of the sums.
_RISE_TOLERANCE = 1e-13


@dataclass
class History:
    first_mass: float | None = None
    mass_drift: float = 0.0
    energy: float | None = None
    energy_rises: int = 0
    modified_energy: float | None = None
    modified_energy_rises: int = 0

    def add(self, row: Measurement) -> None:
        if self.first_mass is None:
            self.first_mass = row.mass
        self.mass_drift = max(self.mass_drift, abs(row.mass - self.first_mass))
        self.energy_rises += _rose(self.energy, row.energy)
        self.modified_energy_rises += _rose(self.modified_energy, row.modified_energy)
        self.energy, self.modified_energy = row.energy, row.modified_energy


def _rose(before: float | None, after: float | None) -> bool:
    if before is None or after is None:
        return False
    return after - before > _RISE_TOLERANCE * abs(before)
