import csv

import pytest

from nch_mpi.studies.bench import enlarged
from tests.launching import nch


def test_bench_splits_the_step_names_the_best_and_plots(invoke, tmp_path):
    output = nch("bench", "--points", "24x24x24", "--csv", "times.csv", ranks=2, cwd=tmp_path)
    with (tmp_path / "times.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert {(row["engine"], row["process_grid"]) for row in rows} == {
        (engine, grid) for engine in ("tuned", "pfft") for grid in ("(1, 2)", "(2, 1)")
    }
    for row in rows:
        parts = [float(row[part]) for part in ("fft", "exchange", "arithmetic", "reductions")]
        assert sum(parts) == pytest.approx(float(row["step"]))
    best = min(rows, key=lambda row: float(row["step"]))
    assert output.count(f'the best: [parallel] engine = "{best["engine"]}"') == 1
    invoke("bench", "--plot", "times.csv")
    assert (tmp_path / "times.png").exists()


def test_weak_scaling_keeps_the_box_near_a_cube():
    assert enlarged([64, 64, 64], 8) == [128, 128, 128]
    assert enlarged([64, 64], 6) == [192, 128]
