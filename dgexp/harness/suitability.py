"""Whether a job's inputs are sound and its method can take its energy, in the words of the command line."""

import math
import re
from collections import defaultdict
from dataclasses import replace

from dgexp.energies.picture_problem import PictureProblem
from dgexp.energies.traits import Traits
from dgexp.errors import InputError
from dgexp.harness.config.keys import Role, has_role
from dgexp.harness.config.settings import Settings
from dgexp.harness.inputs import building
from dgexp.harness.job import Job
from dgexp.harness.usercode import sources
from dgexp.methods.names import METHODS
from dgexp.methods.own import as_scheme
from dgexp.store.digests import digest

_NAMES = {kind.__name__: name for name, kind in METHODS.items()}


def objection(settings: Settings, traits: Traits | None = None) -> str:
    """Why not, or nothing. What the user has written is judged only by the `traits` of the built problem."""
    method = settings.build_method()
    if traits is None and (settings.energy is not None or settings.has_own_terms()):
        return ""
    traits = settings.traits() if traits is None else replace(traits, metric=settings.metric)
    try:
        if settings.reference == "flow":
            traits.require_flow()
        if method is not None:
            as_scheme(method).check(traits)
    except InputError as error:
        return re.sub(
            r"\w+", lambda word: f"method={_NAMES[word[0]]}" if word[0] in _NAMES else word[0], str(error)
        )
    return ""


def check_inputs(jobs: list[Job]) -> list[int]:
    """Build one problem of each kind, and return the number of pixels of each job.

    Problems that differ in numbers alone, such as α, are of one kind. A user's `energy` may do anything, so
    it is called only where its job runs.
    """
    kinds = defaultdict(list)
    for k, job in enumerate(jobs):
        keys = {
            name: value
            for name, value in job.config.items()
            if (has_role(name, Role.DATA, Role.ENERGY) or name == "start") and not isinstance(value, float)
        }
        kinds[digest(keys)].append(k)
    pixels = [1] * len(jobs)
    for places in kinds.values():
        alike = [jobs[k].settings for k in places]
        first = alike[0]
        is_plain = not (first.files() or first.has_own_terms() or first.volume or first.operator or first.psf)
        if first.energy is not None or (is_plain and first.fit["name"] == "l2" and first.mask is None):
            for k in places:  # A packaged image has no faults.
                pixels[k] = math.prod(first.picture.size or [1])
            continue
        given = building.build(first)
        given.problem.begin(given.start(first))
        assert isinstance(given.problem, PictureProblem)
        for settings in {digest([one.method, one.metric]): one for one in alike}.values():
            if settings.has_own_terms() and (text := objection(settings, given.problem.terms.traits)):
                raise InputError(text)
        for k in places:
            pixels[k] = math.prod(given.problem.terms.data.frame.grid)
    sources.forget()  # A run must read its data itself.
    return pixels
