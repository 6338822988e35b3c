"""Error against wall time for cn2 and implicit, on one rank. It redraws the manual's picture."""

import logging
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from tools.benchmarks.harness import print_header, print_row
from tools.benchmarks.problems import EXACT, coarsening, collapse, ripening

PICTURE = Path("docs/images/integrators.png")
PROBLEMS = {
    "A slow collapse, 128 points": collapse(0.18, 128, 1e5),
    "Two drops ripen, 128²": ripening(0.04, 128, 60),
    "Coarsening from noise, 256²": coarsening(256, 0.17, 2),
}
TOLERANCES = {
    "cn2": (1e-3, 1e-4, 1e-5, 1e-6, 1e-7),
    "implicit": (1e-3, 1e-4, 1e-5, 1e-6),
}


def main() -> None:
    logging.disable(logging.WARNING)
    print_header("problem", "scheme", "tolerance", "error", "seconds")
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    for axes, (name, problem) in zip(figure.subplots(1, 3), PROBLEMS.items(), strict=True):
        right = problem.solve(EXACT).duration
        for scheme, tolerances in TOLERANCES.items():
            points = []
            for tolerance in tolerances:
                changes = {"scheme.name": scheme, "time.tolerance": tolerance}
                outcome = min((problem.solve(changes) for _ in range(3)), key=lambda o: o.seconds)
                error = abs(outcome.duration / right - 1)
                print_row([name, scheme, tolerance, error, outcome.seconds])
                points.append((outcome.seconds, error))
                axes.annotate(f" {tolerance:.0e}".replace("e-0", "e-"), points[-1], fontsize=8)
            axes.loglog(*zip(*points, strict=True), "o-", label=scheme)
        axes.set(title=name, xlabel="seconds", ylabel="relative error of the event's time")
        axes.margins(0.15)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    figure.axes[0].legend()
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main()
