"""What the keys of a job mean: their checks, their files, and the objects that they name."""

import inspect
import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np

from dgexp.energies import valid
from dgexp.energies.bounds import pair_of
from dgexp.energies.fits import FITS, Fit
from dgexp.energies.penalties import LocalPenalty
from dgexp.energies.problems import Denoising
from dgexp.energies.regularisers import PENALTIES, TotalVariation
from dgexp.energies.traits import Traits
from dgexp.errors import InputError, located, unknown
from dgexp.harness.config.arrays import is_array_file, read_array
from dgexp.harness.config.keys import KEYS, TV, Keys, PictureKeys, StepKeys, declared
from dgexp.harness.usercode.sources import load
from dgexp.methods.base import Method
from dgexp.methods.names import METHODS, default_for
from dgexp.pictures.limits import Limits
from dgexp.solver.driver import Tau
from dgexp.solver.measures import Measure
from dgexp.solver.result import Row
from dgexp.solver.step_rules import DoubleOrHalve, StepRule
from dgexp.solver.stopping import Stopping

_NEEDS = {"deblurring": "psf", "inpainting": "mask", "reconstruction": "operator"}
STARTS = ("data", "random")  # Any other start is a file.
NAMED_OPERATORS = ("fourier", "radon")
DEFAULT = "default"  # the method that suits the energy
FIXED = "fixed"
STEP_RULES: dict[str, type[StepRule]] = {"double_or_halve": DoubleOrHalve}

Part = TypeVar("Part")


@dataclass
class Settings(Keys):
    """One job."""

    @classmethod
    def checked(cls, values: dict[str, Any]) -> "Settings":
        """Settings from a composed config, or an error that says why not. A deleted key has its default."""
        picture = values.get("picture", {})
        for name in [*values, *(f"picture.{name}" for name in picture)]:
            if name not in KEYS:
                raise unknown("key", name, KEYS)
        settings = cls(**{**values, "picture": PictureKeys(**picture), "steps": {}})
        if settings.data is not None and settings.problem == "denoising":
            settings.problem = "reconstruction"
        settings._check_values()
        if settings.method.get("name") == DEFAULT and settings.energy is None:
            kind = type(default_for(settings.traits(), has_tau=settings.final_time is not None))
            settings.method["name"] = next(name for name in METHODS if METHODS[name] is kind)
        steps = StepKeys(**values.get("steps", {}).get(settings.method.get("name"), {}))
        settings.tau = steps.tau if settings.tau is None else settings.tau
        settings.step_rule = settings.step_rule or steps.step_rule
        return settings

    def places(self) -> Iterator[tuple[str, Any, Any]]:
        """Each single value's key, and the dictionary or list that holds it, with its index there."""
        for name, value in vars(self).items():
            holder = vars(value) if isinstance(value, PictureKeys) else value
            if KEYS[name].has_options:
                yield from ((f"{name}.{option}", holder, option) for option in holder)
            elif KEYS[name].is_code and isinstance(value, list):
                yield from ((name, value, k) for k in range(len(value)))
            else:
                yield name, vars(self), name

    def files(self) -> list[str]:
        """The files of data that the job names."""
        return [holder[k] for name, holder, k in self.places() if names_file(name, holder[k])]

    def code(self) -> list[str]:
        """Each FILE.py:NAME and MODULE:NAME."""
        return [holder[k] for name, holder, k in self.places() if names_code(name, holder[k])]

    def _check_values(self) -> None:
        if self.start not in STARTS and "." not in self.start:
            raise unknown("start", self.start, [*STARTS, "FILE"])
        self.measures = [self.measures] if isinstance(self.measures, str) else self.measures or []
        if not (isinstance(self.measures, list) and all(isinstance(spec, str) for spec in self.measures)):
            raise InputError(f"measures must be a list such as [mine.py:error], not {self.measures}")
        for name, holder, k in self.places():
            if name in KEYS and (check := KEYS[name].check) and holder[k] is not None:
                check(name, holder[k])
        self.dropped_share()
        self.stopping()
        self._check_bounds()
        self._check_measurements()
        if self.reference == "flow" and self.final_time is None:
            raise InputError("reference=flow compares the runs at one time; give that as final_time")
        if isinstance(self.spacing, str) and self.spacing not in ("unit_square", "voxel"):
            raise unknown("spacing", self.spacing, ["unit_square", "voxel", "a number", "[dy,dx]"])
        if self.spacing == "voxel" and not (self.volume and self.image):
            raise InputError("spacing=voxel needs volume=true and image=FILE")
        if not isinstance(self.spacing, str):
            sides = valid.pixel_spacing(self.spacing, 2 + self.volume)
            self.spacing = sides[0] if len(set(sides)) == 1 else list(sides)
        if (size := self.picture.size) is not None and (len(size) != 2 or min(size) < 1):
            raise InputError(f"picture.size must be [rows,columns], not {size}")
        if not (self.picture.source or self.image or self.data or self.energy):
            raise InputError("there is nothing to restore; set picture, image, data or energy")
        for kind, key in _NEEDS.items() if self.energy is None else ():
            if self.problem == kind and getattr(self, key) is None:
                raise InputError(f"problem={kind} needs the key {key}")
            if self.problem != kind and getattr(self, key) is not None:
                raise InputError(f"the key {key} has no effect on problem={self.problem}; set problem={kind}")

    def _check_bounds(self) -> None:
        if (pair := pair_of(self.bounds)) is not None and (pair[0].ndim or pair[1].ndim):
            raise InputError(f"bounds must be [lower,upper], with null for no bound, not {self.bounds}")
        self.bounds = (
            None if pair is None else [float(side) if abs(side) < math.inf else None for side in pair]
        )

    def _check_measurements(self) -> None:
        if self.energy is not None:
            return
        if self.data is None and self.operator is not None and not self.degrade:
            raise InputError(
                "operator= measures a clean picture; give measurements of your own as data=FILE.npy"
            )
        if self.data is not None and (self.problem != "reconstruction" or self.image is not None):
            raise InputError(
                "data= holds measurements, for problem=reconstruction; a picture is given as image="
            )
        if self.data is not None and self.shape is None:
            raise InputError("data= needs the picture's size, as in shape=[64,64]")
        for side in self.shape or ():
            valid.count("shape", side, least=1)

    def dropped_share(self) -> float | None:
        """That of mask=random:SHARE or mask=hole:SHARE."""
        kind, _, share = (self.mask or "").partition(":")
        if kind not in ("random", "hole"):
            return None
        if not (re.fullmatch(r"\d*\.?\d+(e-\d+)?", share) and 0 < float(share) < 1):
            raise InputError(
                f"mask={self.mask} needs the share that is dropped, above 0 and below 1, as in random:0.75"
            )
        return float(share)

    def limits(self) -> Limits:
        return Limits(self.max_megapixels, bytes_per_value=112, flag="max_megapixels")

    def array_files(self) -> dict[str, dict[str, str]]:
        """The options of the penalty and of the fit that name a file of numbers."""
        return {
            group: {
                key: name
                for key, name in getattr(self, group).items()
                if key != "name" and is_array_file(name)
            }
            for group in ("penalty", "fit")
        }

    def has_own_terms(self) -> bool:
        return ":" in f"{self.penalty.get('name')}{self.fit.get('name')}" or any(self.array_files().values())

    def stopping(self) -> Stopping:
        return Stopping(self.max_steps, self.tol, self.final_time, self.max_seconds, self.ftol)

    def traits(self) -> Traits:
        """Those of the picture problem, from a small one with the same formulas."""
        picture = np.ones((5, 9, 11)[-2 - self.volume :])
        penalty = self.build_penalty() or TotalVariation(self.beta, self.p)
        try:
            traits = Denoising(
                picture, penalty=penalty, fit=self.build_fit(), bounds=self.bounds
            ).terms.traits
        except InputError:
            if not self.has_own_terms():
                raise
            traits = Traits(
                is_picture=True
            )  # They may need their own picture, and are checked on that later.
        return replace(traits, has_identity=self.psf is None and self.operator is None, metric=self.metric)

    def method_class(self) -> type[Method] | None:
        """None for the default on an energy of the user's, which is chosen when that is built."""
        if self.method.get("name") == DEFAULT:
            return None
        return named_class("method", self.method.get("name"), METHODS, Method)

    def penalty_class(self) -> type[LocalPenalty] | None:
        """None for TV^p, which the keys beta and p describe."""
        if self.penalty.get("name") == TV:
            return None
        return named_class("penalty", self.penalty.get("name"), PENALTIES, LocalPenalty)

    def fit_class(self) -> type[Fit]:
        return named_class("fit", self.fit.get("name"), FITS, Fit)

    def rule_class(self) -> type[StepRule] | None:
        if self.step_rule in (FIXED, None):
            return None
        return named_class("step_rule", self.step_rule, STEP_RULES, StepRule, FIXED)

    def build_method(self) -> Method | None:
        kind = self.method_class()
        return None if kind is None else built("method", self.method, kind)

    def build_penalty(self) -> LocalPenalty | None:
        kind = self.penalty_class()
        return None if kind is None else self._term("penalty", kind)

    def build_fit(self) -> Fit:
        return self._term("fit", self.fit_class())

    def _term(self, group: str, kind: type[Part]) -> Part:
        """A file's name stands for its array, unless the class asks for a text or can only take one."""
        keys = getattr(self, group)
        files = {key: name for key, name in self.array_files()[group].items() if not _wants_text(kind, key)}
        try:
            return built(
                group, keys | {key: read_array(name, self.limits()) for key, name in files.items()}, kind
            )
        except InputError as error:
            if not files or not isinstance(error.__cause__, TypeError | AttributeError):
                raise
        return built(group, keys, kind)

    def build_tau(self) -> Tau:
        """With a step rule, the key tau is the rule's first τ."""
        kind = self.rule_class()
        if kind is None:
            return self.tau
        is_argument = self.tau is not None and "tau" in inspect.signature(kind).parameters
        options = {"name": self.step_rule, **self.step_options} | ({"tau": self.tau} if is_argument else {})
        rule = built("step_rule", options, kind)
        if self.tau is not None and not is_argument:
            object.__setattr__(rule, "tau", self.tau)
        return rule

    def build_measures(self) -> dict[str, Measure]:
        """The user's, each under the name of its function."""
        measures: dict[str, Measure] = {}
        for spec in self.measures:
            name = spec.rpartition(":")[2]
            if name in (*Row._fields, *measures, "psnr", "gap", "run_id", "experiment", "method"):
                raise InputError(f"the measure {spec} has the name of another column; rename it")
            measures[name] = load(spec)
            if not callable(measures[name]):
                raise InputError(f"the measure {spec} must be a function (now, problem)")
        return measures

    def config(self) -> dict[str, Any]:
        """The keys that shape the result."""
        usual = Keys()
        kept = {
            name: value
            for name, value in asdict(self).items()
            if KEYS[name].is_stored and not (KEYS[name].is_sparse and value == getattr(usual, name))
        }
        return kept | {f"step_rule.{key}": value for key, value in self.step_options.items()}


def names_file(name: str, value: Any) -> bool:
    """An option of a user's class or function names a file if there is one of that name."""
    if not isinstance(value, str):
        return False
    key = declared(name)
    if key is not None and (name in KEYS or key.is_code):
        return key.is_file is not None and key.is_file(value)
    return os.path.isfile(value)


def names_code(name: str, value: Any) -> bool:
    key = declared(name)
    if not (key and key.is_code and isinstance(value, str) and ":" in value):
        return False
    return not names_file(name, value) and value.partition(":")[0] not in NAMED_OPERATORS


def named_class(
    group: str, given: Any, ours: Mapping[str, type[Part]], base: type[Part], *others: str
) -> type[Part]:
    name = str(given)
    if name not in ours and ":" not in name:
        raise unknown(group, name, [*ours, *others, "FILE.py:CLASS"])
    kind = ours.get(name) or load(name)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise InputError(f"{name} is not a subclass of dgexp.{base.__name__}")
    return kind


def _as_declared(kind: type, key: str, value: Any) -> Any:
    """A config has only lists. An option that is declared as a tuple gets one."""
    option = inspect.signature(kind).parameters.get(key)
    is_tuple = option and (isinstance(option.default, tuple) or "tuple" in str(option.annotation).lower())
    return tuple(value) if is_tuple and isinstance(value, list) else value


def _wants_text(kind: type, key: str) -> bool:
    option = inspect.signature(kind).parameters.get(key)
    return option is not None and (
        isinstance(option.default, str) or bool(re.search(r"\b(str|Path)", str(option.annotation)))
    )


def options_of(function: Any) -> list[str] | None:
    """The names of the arguments, or None if any name will do."""
    parameters = inspect.signature(function).parameters.values()
    return None if any(p.kind == p.VAR_KEYWORD for p in parameters) else [p.name for p in parameters]


def built(group: str, keys: dict[str, Any], kind: type[Part]) -> Part:
    """Keys that are not the class's options are left out here, and reported by the planner."""
    known = options_of(kind)
    given = [key for key in keys if key != "name" and (known is None or key in known)]
    try:
        return kind(**{key: _as_declared(kind, key, keys[key]) for key in given})
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{group} {keys['name']}: {located(error)}") from error
