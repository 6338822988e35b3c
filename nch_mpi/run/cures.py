"""What to change when a step fails."""

import json

from nch_mpi.case.schema import Case
from nch_mpi.errors import RunError
from nch_mpi.wording import round_down

_TOLERANCE = 1e-5


def with_cure(error: RunError, case: Case) -> RunError:
    if cure := _cure(case):
        keys = " with ".join(f"{key} = {json.dumps(value)}" for key, value in cure.items())
        error = type(error)(f"{error}. Try {keys}")
        error.cure = cure
    return error


def _cure(case: Case) -> dict[str, object]:
    time, cure = case.time, dict[str, object]()
    if case.model.thermal_energy:
        cure["time.dt"] = round_down(min(dt for *_, dt in time.stages()) / 10)
    elif not time.tolerance or time.tolerance > _TOLERANCE:
        cure["time.tolerance"] = _TOLERANCE
    if time.dt_min:
        cure["time.dt_min"] = 1e-12 * min(case.scales.time, time.dt_min)
    if case.scheme.name != "implicit":  # It needs no stabilisers.
        cure["scheme.name"] = "implicit"
    return cure
