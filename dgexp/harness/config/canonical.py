"""One form for each setting, however it was spelt and whatever else was set in vain. Its digest is the id."""

import inspect
import math
import os
from typing import Any

from dgexp.energies import valid
from dgexp.errors import InputError
from dgexp.files import is_below, portable
from dgexp.harness.config.keys import KEYS, TV, Role
from dgexp.harness.config.settings import FIXED, NAMED_OPERATORS, Settings, names_code, names_file, options_of
from dgexp.harness.usercode.sources import load
from dgexp.methods.base import Method
from dgexp.methods.own import as_scheme
from dgexp.pictures.psf import spelt_plainly

_OF_IMAGES = [
    name
    for name, key in KEYS.items()
    if key.role in (Role.DATA, Role.ENERGY, Role.SEED) and not key.is_general and "." not in name
]


def canonicalise(settings: Settings) -> dict[str, str]:
    """Bring settings into their one form. Returns each key that has no effect on them, and why."""
    _spell_files_plainly(settings)
    settings.method, idle = _with_options("method", settings.method, settings.method_class())
    settings.penalty, of_penalty = _with_options("penalty", settings.penalty, settings.penalty_class())
    settings.fit, of_fit = _with_options("fit", settings.fit, settings.fit_class())
    if settings.energy is not None:
        settings.params = _defaults(load(settings.energy)) | settings.params
    settings.build_penalty()
    settings.build_measures()

    method = settings.build_method()
    plain = Settings()
    reasons = _idle_keys(settings, method)
    for key in reasons:
        setattr(settings, key, getattr(plain, key))
    settings.snapshots = sorted(set(settings.snapshots))
    settings.max_steps = settings.stopping().step_limit
    of_rule = _settle_steps(settings, method)
    return idle | of_penalty | of_fit | of_rule | reasons


def _settle_steps(settings: Settings, method: Method | None) -> dict[str, str]:
    settings.step_rule = settings.step_rule or FIXED
    keys = {"name": settings.step_rule, **settings.step_options}
    keys, idle = _with_options("step_options", keys, settings.rule_class())
    if "tau" in settings.step_options:
        raise InputError("a step rule's first τ is the key tau, not step_rule.tau")
    unsaid = ("name", "tau")
    settings.step_options = {
        key: value for key, value in keys.items() if key not in unsaid and value is not None
    }

    allows_infinity = method is not None and as_scheme(method).allows_infinite_tau
    if settings.step_rule != FIXED:
        settings.tau = valid.number("tau", getattr(settings.build_tau(), "tau", None))
    elif settings.tau is not None:
        valid.number("tau", settings.tau, infinite=allows_infinity)
    elif allows_infinity:
        settings.tau = math.inf
    if settings.final_time is not None and method is not None:
        as_scheme(method).require_flow(settings.tau or 1.0)
    if settings.step_rule == FIXED and settings.tau is not None:
        settings.stopping().require_reachable(settings.tau)
    return idle


def _with_options(group: str, keys: dict[str, Any], kind: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """A group's keys with all the options of its class; and the keys that are none of them."""
    options = [] if kind is None else options_of(kind)
    known = ", ".join(f"{group.replace('_options', '_rule')}.{key}" for key in options or ()) or "none"
    given = {key: value for key, value in keys.items() if options is None or key in ("name", *options)}
    reason = f"on {keys['name']}, whose options are {known}"
    idle = {f"{group}.{key}": reason for key in keys if key not in given}
    return {"name": given["name"], **_defaults(kind), **given}, idle


def _idle_keys(settings: Settings, method: Method | None) -> dict[str, str]:
    name = settings.method["name"]
    own = settings.energy is not None
    random_start = settings.start == "random"
    is_seeded = method is None or getattr(type(method), "reseed", None) is not Method.reseed
    draws = random_start or is_seeded or name == "itoh_abe_search" or settings.method.get("order") == "random"
    has_tau = method is None or as_scheme(method).has_tau
    noises = ("noise", "salt_and_pepper", "photons", "noise_seed")
    is_noisy = settings.noise or settings.salt_and_pepper or settings.photons
    drops = (settings.mask or "").startswith("random:")
    rules = [
        (own, _OF_IMAGES, "on an energy of your own"),
        (not own, ("params",), "without energy="),
        (settings.image is not None, ("picture",), "beside image="),
        (settings.data is not None, ("picture", "degrade", *noises), "beside data="),
        (settings.data is None, ("shape",), "without data="),
        (settings.operator is None, ("adjoint",), "without an operator"),
        (not settings.degrade, noises[:-1] if drops else noises, "with degrade=false"),
        (not (is_noisy or drops), ("noise_seed",), "without noise"),
        (settings.psf is None, ("boundary",), "without a blur"),
        (
            settings.penalty["name"] != TV,
            ("beta", "p"),
            f"beside penalty={settings.penalty['name']}, whose options are penalty.*",
        ),
        (settings.mask is None, ("invert_mask",), "without a mask"),
        (not draws, ("seed",), "without start=random or a random order; the noise has noise_seed"),
        (not has_tau, ("tau", "step_rule", "step_options"), f"on {name}, which has no step size"),
    ]
    return {key: reason for applies, keys, reason in reversed(rules) if applies for key in keys}


def _defaults(function: Any) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values() if callable(function) else ()
    plain = (bool, int, float, str, type(None))
    return {p.name: p.default for p in parameters if type(p.default) in plain and p.kind != p.POSITIONAL_ONLY}


def _spell_files_plainly(settings: Settings) -> None:
    for name, holder, k in settings.places():
        value = holder[k]
        if names_code(name, value):
            place, _, member = value.rpartition(":")
            holder[k] = f"{_shortest(place)}:{member}" if place.endswith(".py") else value
        elif names_file(name, value) and names_file(name, _shortest(value)):  # ./text is no mask=text.
            holder[k] = _shortest(value)
    settings.measures = [spec for spec in dict.fromkeys(settings.measures) if spec != "psnr"]
    if settings.psf and not names_file("psf", settings.psf):
        settings.psf = spelt_plainly(settings.psf)
    if settings.operator and settings.operator.partition(":")[0] in NAMED_OPERATORS:
        settings.operator = spelt_plainly(settings.operator)


def _shortest(name: str) -> str:
    """The path from here, for a file below this folder. It has forward slashes on every system."""
    if not os.path.exists(name) and os.path.exists(name.replace("\\", "/")):
        name = name.replace("\\", "/")
    place = os.path.normpath(name)
    if os.path.isabs(place) and is_below(place, os.getcwd()):
        place = os.path.relpath(place)
    elif portable(place).startswith("~/"):  # A path from here would hold the user's name.
        place = os.path.abspath(place)
    return (place if os.path.realpath(place) == os.path.realpath(name) else name).replace(os.sep, "/")
