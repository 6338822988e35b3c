"""A second-order step of the local equation here, in the textbook code, in Dedalus and in exponax.

Each peer is timed if it is installed, on one core:

    apt install libfftw3-mpi-dev
    CC=mpicc .venv/bin/pip install --no-build-isolation dedalus exponax
"""

import logging
import os
import sys
from collections.abc import Callable
from importlib.util import find_spec
from math import prod
from statistics import median

import numpy as np
from mpi4py import MPI

from tools.benchmarks import harness
from tools.benchmarks.harness import DT, EPSILON, LENGTH, print_row, ratio
from tools.benchmarks.textbook import Textbook

Shape = tuple[int, ...]


def noise(shape: Shape) -> np.ndarray:
    return np.random.default_rng(0).uniform(-0.1, 0.1, shape)


def ours(shape: Shape) -> Callable[[], object]:
    return harness.started(
        harness.coarsening_case(shape, kernel={"type": "local"}), MPI.COMM_SELF
    ).step


def textbook(shape: Shape) -> Callable[[], object]:
    return Textbook(shape, MPI.COMM_SELF, LENGTH, EPSILON, 0, DT).step


def dedalus(shape: Shape) -> Callable[[], object]:
    """Real Fourier bases, one variable, all linear terms implicit, and no dealiasing, as here."""
    import dedalus.public as d3

    logging.disable(logging.INFO)
    coordinates = d3.CartesianCoordinates(*"xyz"[: len(shape)])
    distributor = d3.Distributor(coordinates, dtype=np.float64, comm=MPI.COMM_SELF)
    bases = [d3.RealFourier(coordinates[i], n, bounds=(0, LENGTH)) for i, n in enumerate(shape)]
    phi = distributor.Field(name="phi", bases=bases)
    phi["g"] = noise(shape)
    problem = d3.IVP([phi], namespace={"phi": phi, "e2": EPSILON**2})
    problem.add_equation("dt(phi) + lap(phi) + e2*lap(lap(phi)) = lap(phi*phi*phi)")
    # With every axis separable there would be a Python-level solve for each mode.
    solver = problem.build_solver(d3.SBDF2, matrix_coupling=[False] * (len(shape) - 1) + [True])
    return lambda: solver.step(DT)


def exponax(shape: Shape) -> Callable[[], object]:
    """Its own Cahn-Hilliard stepper, compiled, in double precision, and kept in Fourier space."""
    import equinox
    import exponax as ex
    import jax

    jax.config.update("jax_enable_x64", True)
    stepper = ex.stepper.reaction.CahnHilliard(
        len(shape), LENGTH, shape[0], DT, diffusivity=1.0, gamma=EPSILON**2, order=2
    )
    step = equinox.filter_jit(stepper.step_fourier)
    state = [ex.fft(jax.numpy.asarray(noise(shape)[None]))]

    def advance() -> None:
        state[0] = step(state[0]).block_until_ready()

    return advance


def main(sizes: list[str]) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # JAX would take every core.
    codes = [ours, textbook, *(peer for peer in (dedalus, exponax) if find_spec(peer.__name__))]
    names = [code.__name__ for code in codes]
    harness.print_header("grid", "ms a step", *(f"{name} / ours" for name in names[1:]))
    for size in sizes or ("1024^2", "64^3"):
        shape = harness.parse_size(size)
        tasks = {code.__name__: code(shape) for code in codes}
        seconds = harness.take_turns(tasks, calls=max(2, 4 * 10**6 // prod(shape)), turns=7)
        ratios = (ratio(seconds[name], seconds["ours"]) for name in names[1:])
        print_row([size, 1000 * median(seconds["ours"]), *ratios])


if __name__ == "__main__":
    main(sys.argv[1:])
