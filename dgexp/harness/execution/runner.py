"""Running one job into the store."""

import math
import traceback
import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from dgexp.energies.picture_problem import PictureProblem
from dgexp.errors import InputError, Overdue, located, one_line
from dgexp.harness.config.settings import Settings
from dgexp.harness.execution import metrics
from dgexp.harness.execution.deadline import Deadline
from dgexp.harness.execution.provenance import provenance, scrubbed
from dgexp.harness.execution.reference import solve_reference
from dgexp.harness.inputs import building
from dgexp.harness.job import Job, input_digests, named_code, solver_digest
from dgexp.harness.usercode import sources
from dgexp.pictures import png
from dgexp.pictures.page import Picture, quantised, split_page
from dgexp.runtime.arrays import Array
from dgexp.runtime.threads import thread_count
from dgexp.solver import driver
from dgexp.solver.result import Progress, Result, Row, Status
from dgexp.store.store import FIELDS, HISTORY, Record, Store

SLOW_START = "the first step took far longer than the others, as when JAX compiles; time it with repeats=5"


@dataclass(frozen=True)
class Outcome:
    job: Job
    status: str
    message: str
    reused: bool = False
    energy: float = math.nan
    note: str = ""

    @classmethod
    def of(cls, job: Job, record: Record, reused: bool) -> "Outcome":
        energy = record["final"].get("final_energy")
        note = "" if job.settings.repeats or not record["final"].get("slow_start") else SLOW_START
        return cls(
            job, record["status"], record["message"], reused, math.nan if energy is None else energy, note
        )

    @property
    def failed(self) -> bool:
        return self.status == Status.FAILED


def stored_outcome(job: Job) -> Outcome | None:
    """The outcome of a job that need not run."""
    store = Store(Path(job.settings.out))
    run_id = job.run_id()
    record = None if job.settings.force else store.finished(run_id)
    if record is None:
        return None
    store.mark_latest(run_id)
    return Outcome.of(job, record, reused=True)


def execute(
    job: Job,
    on_step: Callable[[int], None] | None = None,
    crash: str | Overdue | None = None,
    has_deadline: bool = False,
) -> Outcome:
    """Run a job unless it is finished. A failure is an outcome, never an exception.

    `crash` records, without running it, a job whose process died. `has_deadline` is for `guard.py`.
    """
    try:
        store = Store(Path(job.settings.out))
        run_id = job.run_id()
        with store.claim(run_id) as folder:
            if (outcome := stored_outcome(job)) is not None:
                return outcome
            record = {
                "config": job.config(),
                "inputs": input_digests(job.settings),
                "solver": solver_digest(),
            }
            try:
                if crash is not None:
                    raise ChildProcessError(crash) if isinstance(crash, str) else crash
                if job.settings.force:
                    sources.forget()
                with sources.running(named_code(job.settings)):
                    record |= _compute(job, folder, on_step, has_deadline)
                if job.run_id() != run_id:
                    raise InputError("one of its files was changed while it ran; run it again")
            except Overdue:
                message = f"stuck at the limit of {job.settings.max_seconds:g} seconds; its steps are lost"
                record |= {"status": Status.MAX_SECONDS, "message": message, "final": {}}
            except (Exception, SystemExit) as error:
                if _is_requeueing(error):
                    raise
                for path in folder.iterdir():
                    path.unlink()
                record |= {"status": Status.FAILED, "message": scrubbed(located(error), job), "final": {}}
                if store.finished(run_id):  # A forced rerun that breaks off must not cost the result.
                    return Outcome.of(job, record, reused=False)
            store.publish(run_id, folder, record | {"provenance": provenance(job)})
        return Outcome.of(job, record, reused=False)
    except Exception as error:
        return Outcome(job, Status.FAILED, f"nothing could be stored: {one_line(error)}")


def _is_requeueing(error: BaseException) -> bool:
    """Submitit ends a pre-empted job by an exit from its signal handler, wherever the job is."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return isinstance(error, SystemExit) and frames[-1].f_globals.get("__name__", "").startswith("submitit")


def _save_fields(path: Path, fields: dict[str, Array]) -> None:
    """As `np.savez`, whose own arguments could clash with an unknown's name."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, field in fields.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, field)


def _save_png(path: Path, picture: Array, white: float) -> None:
    shown = picture if picture.ndim == 2 or picture.shape[2] == 3 else picture.mean(axis=2)
    samples = np.concatenate(
        [quantised(strip / white, np.dtype("u1"), 255) for strip in np.array_split(shown, 16)]
    )
    png.write(
        path, Picture([split_page(samples, "grey" if shown.ndim == 2 else "rgb", False)], "png"), level=1
    )


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  It brings a BLAS of its own.

    return ThreadpoolController()


def solved(settings: Settings, given: building.Inputs, observer: driver.Observer | None = None) -> Result:
    """Only a run that has an observer gets its measures."""

    def psnr(now: Progress, problem: Any) -> float:
        assert given.clean is not None
        return metrics.psnr(given.crop(now.x), given.clean, settings.scale)

    measures = ({} if given.clean is None else {"psnr": psnr}) | settings.build_measures() if observer else {}
    what = settings.build_method(), settings.build_tau(), given.start(settings), settings.stopping()
    # Between two kernels the idle threads of BLAS spin, which would triple the time of L-BFGS-B.
    threads = None if settings.energy or settings.operator else 1
    with _libraries().limit(limits=threads, user_api="blas"):
        return driver.run(given.problem, *what, observer, settings.seed, settings.metric, measures)


def _compute(job: Job, folder: Path, on_step: Callable[[int], None] | None, has_deadline: bool) -> Record:
    settings = job.settings
    white = job.settings.scale
    given = building.build(settings)
    is_volume = given.shown is not None and given.shown.ndim == 3 and given.shown.shape[2] > 4
    axes = 2 + (is_volume if settings.energy else settings.volume)
    deadline = Deadline(settings.max_seconds) if has_deadline and settings.max_seconds else None
    reference = given.problem.energy(given.data)

    def save_view(name: str, picture: Array) -> None:
        shown = picture[len(picture) // 2] if axes == 3 else picture
        brightest = white if given.white is None else given.white
        _save_png(folder / f"{name}.png", shown, brightest if brightest > 0 else float(shown.max()) or 1.0)

    def observe(row: Row, x: Array, change: float) -> None:
        if given.shown is not None and row.step in settings.snapshots:
            save_view(f"step_{row.step}", given.picture_of(x))
        if on_step is not None:
            on_step(row.step)
        if deadline is not None:
            deadline.note(row.seconds)

    with deadline or nullcontext():
        result = solved(settings, given, observe)
    last = result.history.iloc[-1]
    final = _final_figures(result) | {"reference_energy": reference, "unknowns": given.data.size}
    final["measures"] = {name: float(last[name]) for name in last.index if name not in (*Row._fields, "psnr")}
    final |= {} if given.clean is None else {"psnr": float(last["psnr"])}
    found = given.crop(result.x)
    if given.shown is not None:
        views = {"input": given.shown, "result": found}
        views |= {} if given.clean is None else {"clean": given.clean}
        with ThreadPoolExecutor(thread_count()) as pool:
            list(pool.map(save_view, views, views.values()))
        final["flat_share"] = metrics.flat_share(found, white, axes)
        if given.clean is not None:
            final["ssim"] = metrics.ssim(found, given.clean, white, axes)
            final["input_psnr"] = metrics.psnr(given.shown, given.clean, white)
    with np.errstate(over="ignore"):
        np.save(folder / "result.npy", found if given.shown is None else found.astype(np.float32))
    if len(result.fields) > 1:
        _save_fields(folder / FIELDS, {name: given.crop(field) for name, field in result.fields.items()})
    (folder / HISTORY).write_bytes(result.history.to_parquet(index=False))
    problem = given.problem
    if isinstance(problem, PictureProblem) and (settings.energy is None or problem.terms.is_convex):
        name = f"{given.problem_id}-{solver_digest()[:8]}"
        known = Store(Path(settings.out)).once(
            name,
            lambda: asdict(
                solve_reference(problem, given.data, result.fields if len(result.fields) > 1 else result.x)
            ),
            since=job.planned if settings.force else 0.0,
        )
        final |= {"minimum": known["energy"], "minimum_error": known["error"], "convex": known["is_global"]}
    return {
        "status": result.status,
        "message": result.message,
        "problem_id": given.problem_id,
        "final": final,
    }


def _final_figures(result: Result) -> dict[str, Any]:
    history = result.history
    energy = history["energy"].to_numpy()
    # Summing an energy rounds it, so a rise counts from well above that.
    rises = np.diff(energy) > 1e-13 * np.abs(energy[:-1])
    laps = np.diff(history["seconds"].to_numpy()[1:], prepend=0.0)
    inner = history["inner_iterations"].sum(skipna=False)
    return {
        "steps": result.steps,
        "initial_energy": float(energy[0]),
        "final_energy": result.energy,
        "gradient_norm": float(history["gradient_norm"].iloc[-1]),
        "monotone": not rises.any() and result.status != Status.DIVERGED,
        "inner_iterations": None if math.isnan(inner) else int(inner),
        "slow_start": len(laps) > 2 and bool(laps[0] > max(0.05, 30 * np.median(laps), 0.3 * laps.sum())),
        "seconds": float(history["seconds"].iloc[-1]),
        **{name: int(history[name].iloc[-1]) for name in ("energy_evaluations", "gradient_evaluations")},
    }
