"""Comparing methods on one problem, in memory."""

import dataclasses
import hashlib
import inspect
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dgexp.energies import valid
from dgexp.energies.base import Problem
from dgexp.errors import InputError, located
from dgexp.harness.config.keys import KEYS
from dgexp.harness.config.settings import FIXED, STEP_RULES
from dgexp.harness.execution import reference as references
from dgexp.harness.execution.computing import Recorder
from dgexp.harness.execution.provenance import provenance, scrubbed
from dgexp.harness.inputs.building import Inputs, inputs_of
from dgexp.harness.job import solver_digest
from dgexp.methods.base import Method
from dgexp.methods.names import chosen, name_of
from dgexp.methods.own import as_scheme
from dgexp.results.results import Results
from dgexp.solver import driver
from dgexp.solver.measures import Measure, Measuring
from dgexp.solver.progress import progress_bar
from dgexp.solver.result import Status
from dgexp.solver.step_rules import StepRule
from dgexp.solver.stopping import Stopping
from dgexp.store.digests import digest, plain
from dgexp.store.run import Run
from dgexp.store.store import Record


def compare(
    problem: Problem,
    methods: Iterable[Method | str] | Mapping[str, Method | str],
    *,
    tau: Any = None,
    x0: driver.Start = None,
    max_steps: int | None = None,
    tol: float = 1e-6,
    seed: int | Iterable[int] = 0,
    metric: str = "l2",
    measures: Mapping[str, Measure] | None = None,
    final_time: float | None = None,
    max_seconds: float | None = None,
    ftol: float | None = None,
    clean: ArrayLike | None = None,
    peak: float | None = None,
    reference: str = "minimum",
    progress: bool = False,
) -> Results:
    """Solve one problem with several methods. No file is written. See `solve` for the other arguments.

    Parameters
    ----------
    methods
        Methods or their config names. In a dictionary they get the names that tables and plots show.
    tau
        A step size or a `StepRule`, or a list of them. A method that has no τ runs once.
    seed
        One, or a list. Tables average over them.
    clean
        The true image, for PSNR and SSIM. By default it is `problem.clean`.
    peak
        That of PSNR and SSIM. By default it is 1 if the true image spans much of 0 to 1, and else its range.
    reference
        What the runs are measured against: "minimum", "flow" or "none".

    Examples
    --------
    >>> import dgexp
    >>> problem = dgexp.Denoising([[0.0, 1.0], [1.0, 0.0]], alpha=0.1)
    >>> results = dgexp.compare(problem, ["euler", "fista"], tau=[1e-6, 0.05], max_steps=200)
    >>> results.table(by="method", best="tau")[["method", "tau"]]
      method   tau
    0  euler  0.05
    1  fista   NaN
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be one of dgexp's, such as Denoising or Objective, not {problem!r:.40}"
        )
    for name, value in (("reference", reference), ("peak", peak)):
        if value is not None and (check := KEYS[name].check):
            check(name, value)
    if reference == "flow" and final_time is None:
        raise InputError("reference='flow' compares the runs at one time; give that as final_time")
    stopping = Stopping(max_steps, tol, final_time, max_seconds, ftol)
    Measuring(measures, problem)
    model, x = driver.begin(problem, x0, metric)
    if reference == "flow":
        model.traits.require_flow()
    jobs = _jobs(methods, _listed("tau", tau), _listed("seed", seed), model, stopping)
    is_at_data = x0 is None or model.is_picture
    given = inputs_of(
        problem,
        None if is_at_data else model.outward(x),
        problem.clean if clean is None else clean,
        "the problem",
    )
    shared: dict[str, Any] = {
        "experiment": "custom",
        "energy": repr(problem).strip("<>"),
        "picture": {"name": ""},
        "metric": metric,
    }
    shared |= dataclasses.asdict(stopping) | {
        "max_steps": stopping.step_limit,
        "reference": reference,
        "peak": peak,
    }
    shared["start"] = "data" if is_at_data and x0 is None else f"x0 {_fingerprint(x)[:6]}"
    given.problem_id = _identity(given)
    made: dict[str, Record] = {}

    def once(name: str, make: Any) -> Record:
        if name not in made:
            made[name] = make()
        return made[name]

    runs = []
    for number, (keys, method, size) in enumerate(jobs, 1):
        with progress_bar(stopping, f"{number}/{len(jobs)} {keys['method']['name']}", progress) as advance:
            recorder = Recorder(given, own_peak=peak, on_row=advance)
            observer = recorder if progress or given.clean is not None else None
            try:
                result = driver.run(
                    problem, method, size, x0, stopping, observer, keys["seed"], metric, measures
                )
                figures = references.figures(
                    reference, given, x0, result, stopping, metric, once, is_own=False
                )
                run = recorder.run(result, figures)
            except InputError:
                raise
            except Exception as error:  # as in a sweep, where it costs only its own run
                record = {"status": Status.FAILED, "message": scrubbed(located(error)), "final": {}}
                warnings.warn(f"{keys['method']['name']} failed: {record['message']}", stacklevel=2)
                run = Run("", record | {"problem_id": given.problem_id}, None)
        config = plain(shared | keys)
        origin = provenance("", keys["seed"])
        # No digest sees a method that was typed into a notebook, so each comparison makes runs of its own.
        run_id = f"{digest([config, given.problem_id])[:12]}-{digest(origin['created'])[:8]}"
        origin = {"config": config, "solver": solver_digest(), "provenance": origin, "files": {}}
        inputs = {"the problem": given.problem_id, keys["method"]["name"]: _code_of(method)}
        runs.append(replace(run, id=run_id, record=run.record | origin | {"inputs": inputs}))
    return Results(Path(), runs)


def _listed(name: str, given: Any) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and getattr(given, "ndim", None) != 0 else [given]
    if not values:
        raise InputError(f"{name} has no values to compare")
    return (
        list(dict.fromkeys(values))
        if all(np.ndim(v) == 0 and not isinstance(v, StepRule) for v in values)
        else values
    )


def _options(thing: object) -> dict[str, Any]:
    """Its public attributes that are numbers or texts."""
    known = getattr(thing, "__dict__", {})
    kinds = bool | int | float | str
    return {
        name: value
        for name, value in known.items()
        if isinstance(value, kinds) and not name.startswith("_") and name != "name"
    }


def _jobs(
    methods: Any, taus: list[Any], seeds: list[Any], model: Any, stopping: Stopping
) -> list[tuple[dict[str, Any], Method, Any]]:
    """Each run's keys, method and τ. All are checked before the first runs."""
    methods = [methods] if isinstance(methods, str | Method) else methods
    named = list(methods.items()) if isinstance(methods, Mapping) else [(None, method) for method in methods]
    if not named:
        raise InputError("there is no method to compare")
    jobs: dict[str, tuple[dict[str, Any], Method, Any]] = {}
    for (name, given), tau, seed in product(named, taus, seeds):
        method = chosen(given, model.traits, has_tau=tau is not None)
        scheme = as_scheme(method)
        scheme.check(model.traits)
        tau = tau if scheme.has_tau else None
        keys: dict[str, Any] = {
            "method": {"name": name or name_of(method), **_options(method)},
            "seed": valid.count("seed", seed),
            "step_rule": FIXED,
            "tau": None,
        }
        if isinstance(tau, StepRule):
            rules = {kind: rule for rule, kind in STEP_RULES.items()}
            keys |= {f"step_rule.{key}": value for key, value in _options(tau).items() if key != "tau"}
            keys |= {"step_rule": rules.get(type(tau), type(tau).__name__), "tau": tau.tau}
        elif tau is not None:
            keys["tau"] = tau = valid.number("tau", tau, infinite=scheme.allows_infinite_tau)
            stopping.require_reachable(tau)
        if stopping.final_time is not None:
            scheme.require_flow(keys["tau"] or 1.0)
        _, other, _ = jobs.setdefault(digest(keys), (keys, method, tau))
        if other is not method and not (dataclasses.is_dataclass(method) and repr(other) == repr(method)):
            raise InputError(
                f"two methods would both be called {keys['method']['name']}; name them in a dictionary"
            )
    return list(jobs.values())


def _fingerprint(array: Any) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()


def _identity(given: Inputs) -> str:
    """From V at the data and at two other points, since a problem in memory has no files."""
    wave = np.sin(np.arange(given.data.size, dtype=float)).reshape(given.data.shape)
    size = 0.01 * (float(np.abs(given.data).max()) or 1.0)
    energies = [given.problem.energy(given.data + factor * size * wave) for factor in (0, 1, -2)]
    return digest([energies, given.data.shape, repr(given.problem)])[:8]


def _code_of(method: Method) -> str:
    """So that two versions of a class that are saved to one store stay apart."""
    functions = [value for value in vars(type(method)).values() if inspect.isfunction(value)]
    return digest(
        [
            [f.__code__.co_code.hex(), [c for c in f.__code__.co_consts if isinstance(c, int | float)]]
            for f in functions
        ]
    )
