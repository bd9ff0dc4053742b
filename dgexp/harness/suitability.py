"""Whether a job's inputs are sound and its method can take its energy, in the words of the command line."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

from dgexp.energies.picture_problem import PictureProblem
from dgexp.energies.traits import Traits
from dgexp.errors import InputError
from dgexp.harness.config.settings import STARTS, Settings
from dgexp.harness.inputs import building
from dgexp.harness.job import Job, digest
from dgexp.harness.usercode.sources import file_of, load
from dgexp.methods.names import METHODS
from dgexp.methods.own import as_scheme

_NAMES = {kind.__name__: name for name, kind in METHODS.items()}
_INPUT_KEYS = (
    *("picture", "image", "clean", "volume", "degrade", "grey", "start", "energy", "bounds"),
    *("psf", "mask", "invert_mask", "operator", "penalty", "fit", "weights", "data", "shape"),
)


def objection(settings: Settings, traits: Traits | None = None) -> str:
    """Why not, or nothing. What the user has written is judged only by the `traits` of the built problem."""
    method = settings.build_method()
    if method is None or (traits is None and (settings.energy is not None or settings.has_own_terms())):
        return ""
    try:
        as_scheme(method).check(
            settings.traits() if traits is None else replace(traits, metric=settings.metric)
        )
    except InputError as error:
        return re.sub(
            r"\w+", lambda word: f"method={_NAMES[word[0]]}" if word[0] in _NAMES else word[0], str(error)
        )
    return ""


def check_inputs(jobs: list[Job]) -> None:
    """Build one problem of each kind that holds more than our own pictures and energies."""
    kinds = defaultdict(list)
    for job in jobs:
        kinds[digest([job.config()[key] for key in _INPUT_KEYS])].append(job.settings)
    for alike in kinds.values():
        settings = alike[0]
        if settings.energy is not None:
            problem = _own_problem(alike)
        elif _can_be_faulty(settings):
            given = building.build(settings)
            given.problem.begin(given.start(settings))
            problem = given.problem if settings.has_own_terms() else None
        else:
            continue
        for one in {digest([one.method, one.metric]): one for one in alike}.values():
            if isinstance(problem, PictureProblem) and (text := objection(one, problem.terms.traits)):
                raise InputError(text)


def _own_problem(alike: list[Settings]) -> object:
    """What goes wrong in a user's function costs only its jobs, unless we refuse what it makes each time."""
    function = load(alike[0].energy or "")
    if b"Objective" in file_of(alike[0].energy or "").read_bytes():
        return None  # It may do anything, and is called only where its job runs.
    refusals = []
    for settings in [*{digest(one.params): one for one in alike}.values()][:3]:
        with suppress(Exception, SystemExit):
            try:
                made = function(**settings.params)
                problem, start = made if isinstance(made, tuple) else (made, None)
                if isinstance(problem, PictureProblem):
                    problem.begin(
                        start if settings.start in STARTS else building.build(settings).start(settings)
                    )
                return problem
            except InputError as error:
                refusals.append(error)
                continue
        return None
    raise InputError(f"{alike[0].energy}: {refusals[0]}")


def _can_be_faulty(settings: Settings) -> bool:
    files = settings.image, settings.clean, settings.psf, settings.mask, settings.operator, settings.weights
    is_unusual = settings.volume or settings.fit["name"] != "l2" or settings.start not in STARTS
    return any(files) or is_unusual or settings.has_own_terms()
