"""How a step's time grows with the number of points N, on two ranks."""

import sys
from math import log2, prod
from statistics import median

from tools.benchmarks import harness
from tools.benchmarks.harness import WORLD, print_row


def main(sizes: list[str]) -> None:
    shapes = {
        size: harness.parse_size(size) for size in sizes or ("64^3", "128^3", "256^3", "512^3")
    }
    solvers = {
        size: harness.started(harness.coarsening_case(s), WORLD) for size, s in shapes.items()
    }
    seconds = harness.take_turns({size: s.step for size, s in solvers.items()}, calls=2, turns=3)
    harness.print_header("grid", "ms a step", "ns / (N log2 N)")
    for size, shape in shapes.items():
        step, points = median(seconds[size]), prod(shape)
        print_row([size, round(1000 * step, 1), 1e9 * step / (points * log2(points))])


if __name__ == "__main__":
    main(sys.argv[1:])
