"""What a job makes of its environment, and of how its launch ended."""

import os
import time

import pytest

from nch_mpi.cli.options import deadline
from nch_mpi.parallel.launcher import find_launcher
from nch_mpi.slurm.allocation import Allocation
from nch_mpi.slurm.chain import Outcome


@pytest.fixture
def environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    return lambda **values: [monkeypatch.setenv(f"SLURM_{k}", str(v)) for k, v in values.items()]


@pytest.mark.parametrize("values", [{"NTASKS": 7}, {"TASKS_PER_NODE": "2(x3),1"}], ids=str)
def test_tasks_are_counted_without_slurm_ntasks_too(environment, values):
    environment(JOB_ID=9, JOB_NUM_NODES=4, CPUS_PER_TASK=2, **values)
    job = Allocation.of_this_job()
    assert job.launch_words("srun", job.tasks)[1:3] == ["--ntasks=7", "--cpus-per-task=2"]
    assert job.launch_words("srun --mpi=pmix", 2)[-1] == "--nodes=2"
    assert job.launch_words("mpirun", job.tasks) == ["mpirun", "-n", "7", "--bind-to", "none"]


def test_only_the_first_task_can_be_an_interactive_shell(environment):
    environment(STEP_NUM_TASKS=2, PROCID=1, PTY_PORT=4000)
    assert find_launcher().rank == 1


def test_a_wall_time_that_runs_to_the_jobs_end_leaves_time_to_requeue(environment):
    environment(JOB_END_TIME=int(time.time()) + 600)
    assert deadline(600) - time.monotonic() == pytest.approx(580, abs=3)


def stopped(reason):
    return {"status": "stopped", "stop_reason": reason}


@pytest.mark.parametrize(
    ("outcome", "status"),
    [
        (Outcome(75, stopped("wall time"), True), None),
        (Outcome(137, stopped("SIGUSR1"), True), None),
        (Outcome(75, stopped("SIGTERM"), False, is_preempted=True), None),
        (Outcome(137, {"status": "running"}, True), None),
        (Outcome(137, {"status": "running"}, False), 137),
        (Outcome(0, {"status": "finished"}, True, is_preempted=True), 0),
        (Outcome(75, stopped("SIGTERM"), True), 75),
        (Outcome(75, stopped("wall time"), True, is_cancelled=True), 75),
        (Outcome(75, stopped("wall time"), False), 75),
        (Outcome(75, stopped("stop file"), True, is_preempted=True), 75),
        (Outcome(1, {"status": "failed"}, True), 1),
        (Outcome(2, stopped("wall time"), False), 2),
    ],
)
def test_which_launches_are_requeued(outcome, status):
    assert (outcome.obstacle() or ("", None))[1] == status
