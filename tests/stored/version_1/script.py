"""A user's script for release 0.1.0. It uses every public name, and prints what it finds as JSON.

Never edit it: it must run unchanged on every later release. script.json is what 0.1.0 printed.
"""

import json
import math
import signal
from pathlib import Path

import numpy as np
from mpi4py import MPI

import nch_mpi
from nch_mpi import Case, InputError, RunError, Simulation, load_case, make_case, open_run

found = {}
COLUMNS = "step", "time", "dt", "mass", "energy", "modified_energy", "phi_min", "phi_max"
COLUMNS += "max_rate", "domain_length"


def case_with(points=(24, 20), **tables):
    box = {"points": points, "lower": [-1] * len(points), "upper": [1] * len(points)}
    usual = {
        "grid": box,
        "model": {"epsilon": 0.1},
        "kernel": {"type": "gaussian", "delta": 0.15},
        "initial": {"type": "random", "mean": 0.1, "amplitude": 0.3, "seed": 3},
        "time": {"end": 0.02, "dt": 0.001},
    }
    return make_case(**usual | tables)


def note(name, simulation):
    row, whole = simulation.measure(), simulation.gather()
    found[name] = [getattr(row, column) for column in COLUMNS]
    if simulation.is_root:
        found[name] += whole.ravel()[::37].tolist()


VARIANTS = {
    "the paper's": {},
    "3-D": {"points": (12, 10, 9)},
    "pfft": {"parallel": {"engine": "pfft", "threads": 1, "hdf5": "serial"}},
    "bdf2": {"scheme": {"name": "bdf2", "start": "second-order", "a0": 3}},
    "first-order": {"scheme": {"name": "first-order"}},
    "schedule": {"time": {"end": 0.02, "schedule": [{"until": 0.004, "dt": 5e-4}, {"dt": 0.002}]}},
    "flory-huggins": {
        "potential": {"type": "flory-huggins", "theta": 0.8},
        "kernel": {"type": "compact", "delta": 0.3},
        "scheme": {"a1": 5},
    },
    "allen-cahn": {
        "model": {"epsilon": 0.1, "dynamics": "allen-cahn", "mobility": 3, "long_range": 2},
        "kernel": {"type": "local"},
        "initial": {"type": "drops", "drops": [{"centre": [0, 0.2], "radius": 0.5}]},
    },
    "functions": {
        "kernel": lambda r: np.exp(-r / 0.05),
        "potential": lambda phi: (phi**2 - 1) ** 2 / 4 + 0.05 * phi**3,
        "initial": lambda x, y: 0.3 * np.cos(np.pi * x) * np.cos(2 * np.pi * y),
        "scheme": {"a1": 5},
    },
}
for name, tables in VARIANTS.items():
    with Simulation(case_with(**tables)) as simulation:
        simulation.advance()
        note(name, simulation)

case = load_case(Path(__file__).with_name("fixed.toml"), changes={"time.end": 5})
assert isinstance(case, Case)
assert make_case(**case.to_dict()) == case
found["case"] = [case.time.end, case.model.epsilon, case.kernel.delta, *case.grid.points]

simulation = nch_mpi.Simulation(case=case_with(), comm=MPI.COMM_WORLD)
seen = found["observed"] = []
simulation.attach(observer=lambda s: seen.append(s.measure().energy), every=4)
simulation.step()
simulation.advance(until=0.0095)
found["state"] = [simulation.time, simulation.steps, simulation.finished, simulation.case.scheme.a1]
phi, (x, y), operators = simulation.field(), simulation.coordinates(), simulation.operators
assert phi.shape == np.empty((20, 24))[simulation.block].shape
found["operators"] = [
    operators.integral(phi * x * y),
    operators.inner(phi, operators.laplacian(phi)),
    operators.norm(operators.divergence(operators.gradient(phi)), p=3),
    operators.norm(operators.inverse_laplacian(phi), math.inf),
    operators.norm(operators.convolve(kernel=phi * phi, field=phi)),
    operators.norm(operators.nonlocal_operator(phi)),
    operators.h_minus_one_norm(phi),
]
simulation.close()

case = case_with(output={"diagnostics_every": 5, "snapshot_times": [0.0025]})
with Simulation(case) as simulation:
    simulation.attach(lambda _: signal.raise_signal(signal.SIGUSR1), every=7)
    stopped = simulation.run(output="output", overwrite=True, walltime=1000)
with Simulation(case) as simulation:
    record = simulation.run(Path("output"))
    note("continued", simulation)
assert (stopped["status"], record["status"]) == ("stopped", "finished")
found["records"] = [stopped["step"], record["launch_steps"], record["theorem"]["m0"]]

run = open_run("output")
assert (run.path, run.record["status"]) == (Path("output"), "finished")
found["table"] = [value for column in COLUMNS for value in run.diagnostics[column][1:].tolist()]
for snapshot in run.snapshots:
    k, s = snapshot.structure_factor()
    found[snapshot.path.name] = [snapshot.time, snapshot.step, *snapshot[3, :], *k, *s]

try:
    case_with(model={"epsilon": -1})
except InputError as error:
    found["InputError"] = [isinstance(error, ValueError)]
try:
    wild = {"initial": {"type": "random", "amplitude": 5}, "time": {"end": 100, "dt": 1}}
    Simulation(case_with(**wild)).advance()
except RunError as error:
    found["RunError"] = [isinstance(error, RuntimeError)]

if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
