"""The power law E = b t^m."""

from dataclasses import dataclass

import numpy as np

from nch_mpi.analysis.results import Run
from nch_mpi.errors import InputError
from nch_mpi.parallel.blocks import Reals

Window = tuple[float, float]

_USUAL_WINDOW = 1.0, 100.0
_SAMPLES = 200


@dataclass(frozen=True)
class PowerLaw:
    b: float
    m: float
    window: Window

    def __call__(self, time: Reals) -> Reals:
        return self.b * time**self.m


def fit_energy(run: Run, window: Window | None = None) -> PowerLaw:
    """By default over 1 <= t <= 100, or as much of that as there is, or else the last decade."""
    time, energy = run.diagnostics["time"], run.diagnostics["energy"]
    try:
        return fit_power_law(time[time > 0], energy[time > 0], window)
    except InputError as error:
        raise InputError(f"cannot fit the energy of {run.path}: {error}") from None


def fit_power_law(time: Reals, values: Reals, window: Window | None) -> PowerLaw:
    """Least squares in the logarithms, at times even in log t, so that each decade counts alike."""
    if len(time) < 2:
        raise InputError("it has fewer than two rows after t = 0")
    first, last = window or _default_window(time)
    if not time[0] <= first < last <= time[-1]:
        raise InputError(
            f"the window {first:g} to {last:g} must lie within {time[0]:g} to {time[-1]:g}"
        )
    rows = slice(np.searchsorted(time, first, "right") - 1, np.searchsorted(time, last) + 1)
    if not (values[rows] > 0).all():
        raise InputError("it is not positive throughout the window")
    log_time = np.linspace(np.log(first), np.log(last), _SAMPLES)
    log_values = np.interp(log_time, np.log(time[rows]), np.log(values[rows]))
    m, log_b = np.polyfit(log_time, log_values, 1)
    return PowerLaw(float(np.exp(log_b)), float(m), (first, last))


def _default_window(time: Reals) -> Window:
    first, last = max(_USUAL_WINDOW[0], time[0]), min(_USUAL_WINDOW[1], time[-1])
    return (first, last) if last >= 2 * first else (max(time[0], time[-1] / 10), time[-1])
