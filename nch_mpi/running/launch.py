"""One launch of a run: the loop from where the run stands to wherever it has to stop."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from time import monotonic, perf_counter
from typing import Any

from nch_mpi.base.errors import NchError
from nch_mpi.base.stopwatch import Stopwatch
from nch_mpi.io.folder import Folder
from nch_mpi.io.record import Record, versions, write_record
from nch_mpi.parallel.collective import on_root, together
from nch_mpi.running.alarms import STOP_FILE, Alarms
from nch_mpi.running.checkpoints import Checkpointer
from nch_mpi.running.history import theorem_bounds
from nch_mpi.running.progress import Progress
from nch_mpi.running.recorder import Recorder
from nch_mpi.simulation.solver import Solver

_RECORD_SECONDS = 10.0


class Launch:
    def __init__(
        self, solver: Solver, folder: Folder, state: dict[str, Any] | None, deadline: float
    ) -> None:
        """`state` is that of the checkpoint that the solver was restored from, if it was."""
        self._solver, self._folder, self._comm = solver, folder, solver.comm
        self._first_step = solver.now.step
        self._loop_seconds = 0.0
        self._recorded_at = monotonic()
        self._reporting = Stopwatch()
        self._progress: Progress | None = None
        self._versions = on_root(self._comm, versions)
        if state is None:  # The record comes first, to mark what follows as a run's own files.
            bare = {"status": "running", "step": 0, "time": solver.now.time}
            on_root(
                self._comm, lambda: write_record(folder, bare | {"case": solver.case.to_dict()})
            )
        self._recorder = Recorder(solver, folder, state)
        self._checkpointer = Checkpointer(solver, self._recorder, folder, state is not None)
        self._alarms = Alarms(
            self._comm, folder.stop_file, solver.case.checkpoint.every_seconds, deadline
        )

    def run(self, after_step: Callable[[], None]) -> Record:
        """Returns the run's closing record."""
        try:
            on_root(self._comm, lambda: self._write_record("running"))
            self._recorder.observe()
            reason = self._loop(after_step)
            self._checkpoint()
            self._recorder.finish()
            if reason == STOP_FILE:
                on_root(self._comm, lambda: self._folder.stop_file.unlink(missing_ok=True))
            status = "stopped" if reason else "finished"
            return on_root(self._comm, lambda: self._write_record(status, stop_reason=reason))
        except NchError as error:
            message = str(error)
            with suppress(NchError):  # The disk may be what failed.
                on_root(self._comm, lambda: self._write_record("failed", error=message))
            raise
        finally:
            self._recorder.close()
            if self._progress:
                self._progress.close()

    def _loop(self, after_step: Callable[[], None]) -> str | None:
        solver = self._solver
        if self._comm.rank == 0:
            self._progress = Progress(solver.clock.fraction_done(solver.now))
        began = perf_counter() - self._output_seconds
        while not solver.finished:
            due = self._alarms.poll(self._checkpointer.expected_seconds)
            if due.stop_reason:
                return due.stop_reason
            if due.checkpoint or self._checkpointer.is_due():
                self._checkpoint()
            if due.tick:
                self._report()
            solver.step()
            self._recorder.observe()
            after_step()
            self._loop_seconds = perf_counter() - self._output_seconds - began
        return None

    def _checkpoint(self) -> None:
        if self._checkpointer.last_step != self._solver.now.step:
            self._checkpointer.save()
            with self._reporting:
                on_root(self._comm, lambda: self._write_record("running"))
        self._alarms.checkpoint_written()

    def _report(self) -> None:
        now = self._solver.now
        with self._reporting, together(self._comm):
            if self._progress:
                fraction = self._solver.clock.fraction_done(now)
                self._progress.update(now, fraction, self._recorder.history.energy)
                if monotonic() - self._recorded_at > _RECORD_SECONDS:
                    self._write_record("running")

    @property
    def _output_seconds(self) -> float:
        watches = self._recorder.writing, self._checkpointer.writing, self._reporting
        return sum(watch.seconds for watch in watches)

    def _write_record(self, status: str, **outcome: str | None) -> Record:
        solver, now = self._solver, self._solver.now
        history, steps = self._recorder.history, now.step - self._first_step
        record = {
            "status": status,
            "stop_reason": None,
            "error": None,
            **outcome,
            "step": now.step,
            "time": now.time,
            "checkpoint_step": self._checkpointer.last_step,
            "snapshots": self._recorder.snapshot_count,
            "fraction_done": solver.clock.fraction_done(now),
            "eta_seconds": self._progress.eta_seconds if self._progress else None,
            "launch_steps": steps,
            "seconds_per_step": self._loop_seconds / steps if self._loop_seconds else None,
            "output_seconds": self._output_seconds,
            "ranks": self._comm.size,
            "process_grid": solver.layout.process_grid[::-1],
            "parallel_hdf5": solver.storage.uses_mpi_io,
            "conditions": solver.conditions.describe(),
            "warnings": solver.conditions.warnings() + history.warnings(solver.case),
            "history": asdict(history),
            "adaptive": solver.state["control"],
            "theorem": theorem_bounds(solver.case, history.m0),
            "case": solver.case.to_dict(),
            "versions": self._versions,
        }
        if status == "finished":
            record["eta_seconds"] = 0.0
        write_record(self._folder, record)
        self._recorded_at = monotonic()
        return record
