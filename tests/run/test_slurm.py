"""The shipped job scripts on a real Slurm, which tools/slurm provides."""

import csv
import os
import re
import shutil
import subprocess
import sys
import time

import pytest

from tests.cases import assert_same_output, read_record, write_case
from tests.cli.test_stopping import ENDLESS, is_stepping
from tests.launching import ENVIRONMENT, ROOT, nch

pytestmark = pytest.mark.slurm

SLOW = "--set", "time.dt=0.001"  # With adaptive steps, a small grid is done too soon.
SHRUNK = "--nodes=1", "--ntasks-per-node=2"


def slurm(*command, cwd=None, env=None):
    environment = dict(os.environ) | ENVIRONMENT | (env or {})
    options = {"env": environment, "cwd": cwd, "text": True, "timeout": 60}
    return subprocess.check_output([*map(str, command)], **options).strip()


class Batch:
    def __init__(self, folder, *arguments, env=None):
        self.folder = folder
        self.id = slurm("sbatch", "--parsable", *arguments, cwd=folder, env=env)

    @property
    def log(self):
        return "".join(path.read_text() for path in sorted(self.folder.glob("slurm-*.out")))

    def show(self, key, task=""):
        return re.findall(rf"\b{key}=(\S+)", slurm("scontrol", "show", "job", self.id + task))

    def wait_for(self, condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert time.monotonic() < deadline, self.log
            time.sleep(0.3)

    def warn(self, task=""):
        slurm("scancel", "--batch", "--signal=USR1", self.id + task)

    def wait_to_end(self):
        self.wait_for(lambda: not slurm("squeue", "--noheader", "--job", self.id))
        return self.show("ExitCode")


@pytest.fixture
def site(tmp_path):
    """A working folder with an awkward name, which holds a copy of jobs/."""
    shutil.copytree(ROOT / "jobs", tmp_path / "my runs é" / "jobs")
    yield tmp_path / "my runs é"
    slurm("scancel", "--user", os.getuid())


def edit(case, **keys):
    text = case.read_text()
    for key, value in keys.items():
        text = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", text)
    case.write_text(text)


@pytest.mark.parametrize(
    ("name", "points", "launcher"),
    [("coarsening_2d", [200, 200], "srun"), ("spinodal_3d", [40, 36, 32], "mpirun")],
)
def test_a_template_is_warned_requeued_and_finished(site, name, points, launcher):
    case, output = site / f"jobs/{name}.toml", site / f"{name}_output"
    edit(case, points=points, end=10000)
    # Slurm's own warning, 15 to 45 seconds in.
    limit = "--time=2", "--signal=B:USR1@75"
    job = Batch(site, *SHRUNK, *limit, f"jobs/{name}.slurm", *SLOW, env={"NCH_LAUNCHER": launcher})
    job.wait_for(lambda: job.show("Restarts") == ["1"])
    slurm("scontrol", "hold", job.id)
    stopped = read_record(output)
    assert (stopped["status"], stopped["stop_reason"]) == ("stopped", "SIGUSR1")

    edit(case, end=round(stopped["time"] + 0.1, 3))
    slurm("scontrol", "release", job.id)
    assert job.wait_to_end() == ["0:0"], job.log
    assert re.search(r"(?s)stopped \(SIGUSR1\).*requeueing.*continuing from.*finished at", job.log)
    assert read_record(output)["ranks"] == 2
    nch("run", case, "--output", site / "unbroken", *SLOW, ranks=2)
    assert_same_output(output, site / "unbroken")


def test_the_sweep_requeues_only_the_warned_task_and_obeys_a_stop_file(site):
    edit(site / "jobs/coarsening_2d.toml", points=[64, 64])
    job = Batch(site, "--array=0,6", "--ntasks-per-node=1", "jobs/epsilon_sweep.slurm", *SLOW)
    folders = site / "epsilon_sweep/0.1", site / "epsilon_sweep/0.04"
    job.wait_for(lambda: all(map(is_stepping, folders)))
    job.warn("_6")  # The last task has the id of the whole array.
    job.wait_for(lambda: job.show("Restarts", "_6") == ["1"])
    assert job.show("Restarts", "_0") == ["0"]
    for folder in folders:
        (folder / "STOP").touch()
    assert job.wait_to_end() == ["75:0"] * 2, job.log
    assert job.log.count("asked to stop") == 2
    assert [read_record(f)["case"]["model"]["epsilon"] for f in folders] == [0.1, 0.04]


def written_job(site, *options, env=None, **tables):
    case = write_case(site / "it's $HOME.toml", **{"time": ENDLESS} | tables)
    nch("job", case, "--output", "out", "--script", "job.sh", *options, cwd=site)
    return Batch(site, "job.sh", env=env)


def test_a_written_job_survives_an_early_warning_and_keeps_to_its_cap(site):
    job = written_job(site, "--tasks-per-node", 2, "--threads", 2, env={"NCH_MAX_REQUEUES": "0"})
    job.wait_for(lambda: f"{job.id}.0" in slurm("squeue", "--noheader", "--steps"))
    job.warn()  # The ranks are still importing.
    assert job.wait_to_end() == ["75:0"], job.log
    record = read_record(site / "out")
    assert record["status"] == "stopped"
    assert record["case"]["parallel"]["threads"] == 2
    assert ("more than 0 times" if record["step"] else "no progress") in job.log
    assert job.show("Restarts") == ["0"]


def test_a_launch_without_progress_is_not_requeued(site):
    job = written_job(site, env={"SLURM_JOB_END_TIME": str(int(time.time()) + 10**6)})
    job.wait_for(lambda: is_stepping(site / "out"))
    slurm("scancel", job.id)
    job.wait_to_end()
    assert job.show("Restarts") == ["0"]

    job = Batch(site, "job.sh", "--walltime", "00:00:00")
    assert job.wait_to_end() == ["75:0"], job.log
    assert "no progress" in job.log


def test_a_failed_run_is_not_requeued(site):
    job = written_job(site, initial={"type": "random", "amplitude": 5}, time={"end": 99, "dt": 1})
    assert job.wait_to_end() == ["1:0"], job.log
    assert job.show("Restarts") == ["0"]


def test_srun_without_an_mpi_plugin_is_refused(site):
    """With MPICH, whose tasks then each believe themselves alone. Open MPI 4 aborts unaided."""
    write_case(site / "case.toml")
    script = nch("job", "case.toml", "-o", "out", "--tasks-per-node", 2, cwd=site)
    (site / "job.sh").write_text(script.replace(sys.executable, f"{ROOT}/.venv-mpich/bin/python"))
    job = Batch(site, "job.sh", env={"NCH_LAUNCHER": "srun --mpi=none"})
    assert job.wait_to_end() != ["0:0"]
    assert job.log.count("the launcher does not match") == 1, job.log
    assert not (site / "out").exists()


def test_the_scaling_template_leaves_a_table_and_a_plot(site):
    job = Batch(site, *SHRUNK, "jobs/scaling.slurm", "32x32x32", "16x16x16")
    assert job.wait_to_end() == ["0:0"], job.log
    with (site / "scaling.csv").open() as table:
        assert [(row["scaling"], row["ranks"], row["points"]) for row in csv.DictReader(table)] == [
            ("strong", "1", "32 x 32 x 32"),
            ("weak", "1", "16 x 16 x 16"),
            ("strong", "2", "32 x 32 x 32"),
            ("weak", "2", "16 x 16 x 32"),
        ]
    assert (site / "scaling.png").exists()
