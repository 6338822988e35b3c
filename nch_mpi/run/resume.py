"""What an output folder already holds, and whether a case may go on from there."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nch_mpi.case.continuation import conflicts
from nch_mpi.case.load import build_case
from nch_mpi.case.schema import Case
from nch_mpi.errors import InputError, NchError, RunError
from nch_mpi.io.checkpoint import Checkpoint
from nch_mpi.io.fields.initial import FromFile
from nch_mpi.io.folder import Folder
from nch_mpi.io.record import Record, read_record
from nch_mpi.io.snapshots import list_snapshots
from nch_mpi.parallel.collective import on_root
from nch_mpi.run.solver import Solver
from nch_mpi.schemes.clock import Step

_WAYS_OUT = "Choose another --output, or pass --overwrite to discard what is there."


@dataclass(frozen=True)
class Contents:
    """A folder's record, if it has a readable one, and its checkpoints, newest first."""

    record: Record | None = None
    checkpoints: list[Path] = field(default_factory=list)

    def is_finished(self, case: Case) -> bool:
        record = self.record
        return bool(record and record["status"] == "finished" and record["time"] == case.time.end)


def examine(folder: Folder, case: Case) -> Contents:
    """Look without touching, and refuse what this case could neither continue nor redo."""
    if not folder.results():
        return Contents()
    checkpoints = [path for _, path in reversed(folder.checkpoints.existing())]
    try:
        contents = Contents(read_record(folder), checkpoints)
    except InputError:
        if not checkpoints:
            raise InputError(f"{folder.path} holds output but no run. {_WAYS_OUT}") from None
        return Contents(None, checkpoints)
    if contents.record and not checkpoints:
        _check_continues(folder, contents.record["case"], case, contents.record["time"])
        if contents.record.get("checkpoint_step") is not None and not contents.is_finished(case):
            raise InputError(f"the checkpoints of the run in {folder.path} are gone. {_WAYS_OUT}")
    return contents


def is_done(folder: Folder, case: Case) -> bool:
    """Whether the folder's record says that this very case is finished."""
    try:
        record = read_record(folder)
        _check_continues(folder, record["case"], case, record["time"])
    except InputError:
        return False
    return Contents(record).is_finished(case)


def check_overwrite(folder: Folder, case: Case) -> None:
    results = [path.resolve() for path in folder.results()]
    if isinstance(case.initial, FromFile) and case.initial.path.resolve() in results:
        raise InputError(
            f"initial.path: --overwrite would delete {case.initial.path}; copy it first"
        )


def restore_newest(
    solver: Solver, folder: Folder, paths: list[Path]
) -> tuple[Checkpoint, dict[Path, str]]:
    """Load the newest sound checkpoint. Returns it, and what is wrong with each newer one."""
    damaged: dict[Path, str] = {}
    for path in paths:
        try:
            return _restore(solver, folder, path), damaged
        except RunError as error:
            damaged[path] = str(error)
    problems = "".join(f"\n  {problem}" for problem in damaged.values())
    raise InputError(
        f"no checkpoint in {folder.path} is sound, and nothing was changed:{problems}\n"
        "Restore one from a backup, or start a new run from a snapshot with --from."
    )


def restore_last(solver: Solver, folder: Folder, record: Record) -> None:
    """The last state of a finished run whose checkpoints are gone, from its last snapshot."""
    end = Step(record["step"], record["time"], record["time"])

    def find_snapshot() -> Path:
        snapshots = list_snapshots(folder)
        if not snapshots or snapshots[-1].time != end.time:
            raise RunError("its last snapshot is gone too")
        return snapshots[-1].path

    try:
        solver.start(FromFile(path=on_root(solver.comm, find_snapshot)).field(solver.space), end)
    except NchError as error:
        solver.forget(end, f"the run in {folder.path} has no checkpoint, and {error}")


def _restore(solver: Solver, folder: Folder, path: Path) -> Checkpoint:
    checkpoint = on_root(solver.comm, lambda: Checkpoint.open(path))
    case, time = solver.given_case, checkpoint.state["moment"]["time"]
    solver.adopt(case, _check_continues(folder, checkpoint.case, case, time))
    solver.restore(checkpoint)
    return checkpoint


def _check_continues(folder: Folder, stored: dict[str, Any], case: Case, time: float) -> Case:
    """Returns the stored case."""
    # Through today's schema, which supplies the keys that an older version did not have.
    earlier = build_case(stored, {}, origin=f"the case stored in {folder.path}")
    if found := conflicts(earlier, case, time):
        raise InputError(
            f"the case does not continue the run in {folder.path}: {'; '.join(found)}. {_WAYS_OUT} "
            "To branch from that run, add --from with one of its checkpoints."
        )
    return earlier
