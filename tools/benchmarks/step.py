"""The step beside the textbook one and beside two bare transforms, on one rank and on two."""

import sys
from math import prod
from statistics import geometric_mean, median

import numpy as np
from ducc0.fft import c2r, r2c
from mpi4py import MPI
from mpi4py_fft import fftw

from tools.benchmarks import harness
from tools.benchmarks.harness import HEADLINE_SIZES, WORLD, Task, print_row, ratio
from tools.benchmarks.textbook import Textbook

TURNS = 9


def bare_ducc0(shape: tuple[int, ...]) -> Task:
    field = np.random.default_rng(0).random(shape)
    modes = r2c(field)

    def pair() -> None:
        r2c(field, out=modes)
        c2r(modes, None, shape[-1], False, 2, field, allow_overwriting_input=True)

    return pair


def bare_fftw(shape: tuple[int, ...]) -> Task:
    field, axes = fftw.aligned(shape), tuple(range(len(shape)))
    flags = (fftw.FFTW_MEASURE, fftw.FFTW_DESTROY_INPUT)
    forward = fftw.rfftn(field, axes=axes, flags=flags)
    backward = fftw.irfftn(forward.output_array, shape, axes, flags=flags, output_array=field)
    field[...] = 0  # Unnormalised, anything else would overflow; FFTW takes as long over zeros.
    return lambda: (forward(), backward(normalize=False))


def contenders(shape: tuple[int, ...]) -> dict[str, Task]:
    case = harness.coarsening_case(shape)
    physics = harness.LENGTH, harness.EPSILON, harness.DELTA, harness.DT
    is_first = WORLD.rank == 0
    alone = harness.started(case, MPI.COMM_SELF)
    threaded = harness.coarsening_case(shape, parallel={"threads": 2})
    tasks = {
        "ducc0": bare_ducc0(shape) if is_first else None,
        "fftw": bare_fftw(shape) if is_first else None,
        "textbook 1": Textbook(shape, MPI.COMM_SELF, *physics).step if is_first else None,
        "threads": harness.started(threaded, MPI.COMM_SELF).step if is_first else None,
        "step 1": alone.step if is_first else None,
    }
    harness.rest_until_all_arrive()
    return tasks | {
        "step 2": harness.started(case, WORLD).step,
        # Two runs that share no data, but wait for each other: the most that two cores give.
        "copies": lambda: (alone.step(), WORLD.Barrier()),
        "textbook 2": Textbook(shape, WORLD, *physics).step,
    }


def main(sizes: list[str]) -> None:
    harness.print_header(
        "grid",
        "ms a step, 1 rank",
        "2 ranks",
        "textbook / step, 1 rank",
        "2 ranks",
        "step / bare transforms",
        "speed-up, 2 ranks",
        "2 threads",
        "2 copies",
    )
    headline = []
    for size in sizes or (*HEADLINE_SIZES, "512^2", "600^2"):
        shape = harness.parse_size(size)
        seconds = harness.take_turns(contenders(shape), max(2, 10**7 // prod(shape)), TURNS)
        one, two = seconds["step 1"], seconds["step 2"]
        bare = min(seconds["ducc0"], seconds["fftw"], key=median)
        ratios = [
            ratio(seconds["textbook 1"], one),
            ratio(seconds["textbook 2"], two),
            ratio(one, bare),
            ratio(one, two),
            ratio(one, seconds["threads"]),
            2 * ratio(one, seconds["copies"]),
        ]
        print_row([size, 1000 * median(one), 1000 * median(two), *ratios])
        if size in HEADLINE_SIZES:
            headline.append(ratios)
    if len(headline) == len(HEADLINE_SIZES):
        means = map(geometric_mean, zip(*headline, strict=True))
        print_row(["geometric mean of " + ", ".join(HEADLINE_SIZES), "", "", *means])


if __name__ == "__main__":
    main(sys.argv[1:])
