"""Writes the table and the snapshots as a run's steps go by."""

import json
from dataclasses import asdict, fields
from typing import Any

from nch_mpi.base.stopwatch import Stopwatch
from nch_mpi.io.folder import Folder
from nch_mpi.io.snapshots import SnapshotWriter
from nch_mpi.io.table import TableWriter, write_free_energy
from nch_mpi.parallel.collective import log, on_root, together
from nch_mpi.running.history import History
from nch_mpi.simulation.diagnostics import Measurement
from nch_mpi.simulation.solver import Solver
from nch_mpi.stepping.instants import coincide
from nch_mpi.stepping.timetable import Timetable

COLUMNS = tuple(field.name for field in fields(Measurement))


class Recorder:
    def __init__(self, solver: Solver, folder: Folder, state: dict[str, Any] | None) -> None:
        """With a checkpoint's `state`, the output is wound back to that checkpoint."""
        self._solver, self._folder = solver, folder
        self.writing = Stopwatch()
        self.history = History(**state["history"]) if state else History()
        self._snapshot_times = Timetable(solver.case.output.snapshot_times)
        self._snapshots = SnapshotWriter(
            folder,
            solver.layout,
            solver.storage,
            json.dumps(solver.case.to_dict()),
            kept=state["snapshots"] if state else 0,
        )
        self._table = None
        with together(solver.comm):
            if solver.comm.rank == 0:
                self._table = TableWriter(folder.table, COLUMNS, solver.now.step if state else None)
        self._last_row = on_root(solver.comm, lambda: self._table and self._table.last_step)

    @property
    def snapshot_count(self) -> int:
        return self._snapshots.count

    def observe(self) -> None:
        """Write what the current state owes. For a state already written, this does nothing."""
        solver, now = self._solver, self._solver.now
        if solver.is_row(now) and self._last_row != now.step:
            self._write_row()
        elif solver.is_measured(now):
            self.history.bound(solver.measure())
        times = self._snapshot_times.within(now.previous_time, now.time)
        if solver.finished or (now.step == 0 and self._snapshot_times.includes(now.time)):
            times.append(now.time)
        for time in times:
            self._write_snapshot(now.time if coincide(time, now.time) else time)

    def save_state(self) -> dict[str, Any]:
        """Make the output durable, since a checkpoint is about to vouch for it."""
        with together(self._solver.comm):
            if self._table:
                self._table.sync()
        return {"history": asdict(self.history), "snapshots": self._snapshots.count}

    def finish(self) -> None:
        solver = self._solver
        if solver.case.output.free_energy_csv:
            on_root(
                solver.comm, lambda: write_free_energy(self._folder.table, self._folder.free_energy)
            )
        for warning in self.history.warnings(solver.case):
            log(solver.comm).warning("%s", warning)

    def close(self) -> None:
        if self._table:
            self._table.close()

    def _write_row(self) -> None:
        row = self._solver.measure()
        self.history.add(row)
        self._last_row = row.step
        with self.writing, together(self._solver.comm):
            if self._table:
                self._table.append(vars(row))

    def _write_snapshot(self, time: float) -> None:
        if self._snapshots.last_time is None or time > self._snapshots.last_time:
            with self.writing:
                solver = self._solver
                solver.check_finite(thorough=True)
                structure = solver.structure_factor_at(time)
                self._snapshots.write(solver.field_at(time), structure, time, solver.now.step)
