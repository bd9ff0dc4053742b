"""The keys of a job: the schema that Hydra checks them against, and what they mean."""

import inspect
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from dgexp.energies import valid
from dgexp.energies.bounds import pair_of
from dgexp.energies.checks.measurements import ADJOINTS
from dgexp.energies.fits import FITS, Fit
from dgexp.energies.models.flow import METRICS
from dgexp.energies.penalties import PENALTIES, LocalPenalty, TotalVariation
from dgexp.energies.problems import BOUNDARIES, Denoising
from dgexp.energies.traits import Traits
from dgexp.errors import InputError, located, unknown
from dgexp.harness.config.arrays import is_array_file, read_array
from dgexp.harness.usercode.sources import load
from dgexp.methods.base import Method
from dgexp.methods.names import METHODS, default_for
from dgexp.pictures.limits import Limits
from dgexp.solver.driver import Tau
from dgexp.solver.measures import Measure
from dgexp.solver.result import Row
from dgexp.solver.step_rules import DoubleOrHalve, StepRule
from dgexp.solver.stopping import Stopping

_CHOICES = {
    "problem": ("denoising", "deblurring", "inpainting", "reconstruction"),
    "boundary": BOUNDARIES,
    "metric": METRICS,
    "adjoint": ADJOINTS,
}
_NEEDS = {"deblurring": "psf", "inpainting": "mask", "reconstruction": "operator"}
STARTS = ("data", "random")  # Any other start is a file.
TV = "tv"
DEFAULT = "default"  # the method that suits the energy
FIXED = "fixed"
STEP_RULES: dict[str, type[StepRule]] = {"double_or_halve": DoubleOrHalve}
Part = TypeVar("Part")

ADDED_KEYS: dict[str, Any] = {
    "volume": False,
    "boundary": "reflect",
    "operator": None,
    "penalty.name": TV,
    "metric": "l2",
    "fit.name": "l2",
    "salt_and_pepper": 0.0,
    "adjoint": "given",
    **dict.fromkeys(["photons", "data", "shape", "weights", "bounds", "final_time", "max_seconds"]),
    "measures": [],
    "repeats": 0,
}
"""The keys that stored runs of earlier releases lack, with what they meant there."""


@dataclass
class PictureSettings:
    name: str = ""
    source: str = ""  # MODULE:FUNCTION, which returns the picture, and gets `grey` if it takes that
    size: list[int] | None = None
    contrast: float = 1.0
    stands_in_for: str | None = None


@dataclass
class StepSettings:
    tau: float | None = None
    step_rule: str = "fixed"


@dataclass
class Settings:
    """One job. docs/experiments.md describes each key."""

    # The picture, and the damage done to it
    picture: PictureSettings = field(default_factory=PictureSettings)
    image: str | None = None
    clean: str | None = None
    volume: bool = False
    degrade: bool = True
    grey: bool = False
    scale: float = 1.0
    noise: float = 0.0
    salt_and_pepper: float = 0.0
    photons: float | None = None
    noise_seed: int = 0
    # Or measurements of the user's own
    data: str | None = None
    shape: list[int] | None = None
    # The energy
    problem: str = "denoising"
    psf: str | None = None
    boundary: str = "reflect"
    operator: str | None = None
    adjoint: str = "given"
    mask: str | None = None
    invert_mask: bool = False
    alpha: float = 0.05
    beta: float = 0.001
    p: float = 1.0
    penalty: dict[str, Any] = field(default_factory=lambda: {"name": TV})
    fit: dict[str, Any] = field(default_factory=lambda: {"name": "l2"})
    weights: str | None = None
    bounds: Any = None
    spacing: Any = 1.0
    energy: str | None = None
    params: dict[str, Any] = field(default_factory=dict)
    # The solver
    method: dict[str, Any] = field(default_factory=dict)
    tau: float | None = None
    step_rule: str | None = None
    step_options: dict[str, Any] = field(default_factory=dict)  # step_rule.* on the command line
    steps: dict[str, StepSettings] = field(default_factory=dict)
    metric: str = "l2"
    start: str = "data"
    seed: int = 0
    max_steps: int = 10_000
    tol: float = 1e-6
    final_time: float | None = None
    max_seconds: float | None = None
    measures: Any = field(default_factory=list)
    repeats: int = 0
    # The store
    snapshots: list[int] = field(default_factory=list)
    max_megapixels: float = 1000.0
    out: str = "results/local"
    force: bool = False

    @classmethod
    def checked(cls, values: dict[str, Any]) -> "Settings":
        """Settings from a composed config, or an error that says why not."""
        for known, given in ((cls, values), (PictureSettings, values["picture"])):
            for key in given.keys() - {f.name for f in fields(known)}:
                raise unknown("key", key, (f.name for f in fields(known)))
        settings = cls(**{**values, "picture": PictureSettings(**values["picture"]), "steps": {}})
        if settings.data is not None and settings.problem == "denoising":
            settings.problem = "reconstruction"
        settings._check_values()
        if settings.method.get("name") == DEFAULT and settings.energy is None:
            kind = type(default_for(settings.traits(), has_tau=settings.final_time is not None))
            settings.method["name"] = next(name for name in METHODS if METHODS[name] is kind)
        steps = StepSettings(**values["steps"].get(settings.method.get("name"), {}))
        settings.tau = steps.tau if settings.tau is None else settings.tau
        settings.step_rule = settings.step_rule or steps.step_rule
        if settings.tau is not None:
            valid.number("tau", settings.tau, infinite=True)
        return settings

    def _check_values(self) -> None:
        for key, choices in _CHOICES.items():
            if getattr(self, key) not in choices:
                raise unknown(key, getattr(self, key), choices)
        for key in ("scale", "max_megapixels"):
            valid.number(key, getattr(self, key))
        for key in ("alpha", "beta", "noise"):
            valid.number(key, getattr(self, key), zero=True)
        for key in ("seed", "noise_seed", "repeats"):
            valid.count(key, getattr(self, key))
        valid.exponent(self.p)
        valid.number("picture.contrast", self.picture.contrast)
        if self.start not in STARTS and "." not in self.start:
            raise unknown("start", self.start, [*STARTS, "FILE"])
        self.dropped_share()
        self.stopping()
        self._check_terms()
        self._check_measurements()
        if isinstance(self.spacing, str) and self.spacing not in ("unit_square", "voxel"):
            raise unknown("spacing", self.spacing, ["unit_square", "voxel", "a number", "[dy,dx]"])
        if self.spacing == "voxel" and not (self.volume and self.image):
            raise InputError("spacing=voxel needs volume=true and image=FILE")
        if not isinstance(self.spacing, str):
            sides = valid.pixel_spacing(self.spacing, 2 + self.volume)
            self.spacing = sides[0] if len(set(sides)) == 1 else list(sides)
        if (size := self.picture.size) is not None and (len(size) != 2 or min(size) < 1):
            raise InputError(f"picture.size must be [rows,columns], not {size}")
        for kind, key in _NEEDS.items() if self.energy is None else ():
            if self.problem == kind and getattr(self, key) is None:
                raise InputError(f"problem={kind} needs the key {key}")
            if self.problem != kind and getattr(self, key) is not None:
                raise InputError(f"the key {key} has no effect on problem={self.problem}; set problem={kind}")

    def _check_terms(self) -> None:
        if valid.number("salt_and_pepper", self.salt_and_pepper, zero=True) > 1:
            raise InputError(
                f"salt_and_pepper is a share of the pixels, at most 1, not {self.salt_and_pepper}"
            )
        if self.photons is not None:
            valid.number("photons", self.photons)
        if (pair := pair_of(self.bounds)) is not None and (pair[0].ndim or pair[1].ndim):
            raise InputError(f"bounds must be [lower,upper], with null for no bound, not {self.bounds}")
        self.bounds = (
            None if pair is None else [float(side) if abs(side) < math.inf else None for side in pair]
        )
        self.measures = [self.measures] if isinstance(self.measures, str) else self.measures or []
        if not (isinstance(self.measures, list) and all(isinstance(spec, str) for spec in self.measures)):
            raise InputError(f"measures must be a list such as [mine.py:error], not {self.measures}")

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
        return Stopping(self.max_steps, self.tol, self.final_time, self.max_seconds)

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
            if name in (*Row._fields, *measures, "psnr", "gap", "run_id", "experiment", "method", "tau0"):
                raise InputError(f"the measure {spec} has the name of another column; rename it")
            measures[name] = load(spec)
            if not callable(measures[name]):
                raise InputError(f"the measure {spec} must be a function (now, problem)")
        return measures

    def config(self) -> dict[str, Any]:
        """The keys that shape the result."""
        unkept = ("steps", "step_options", "max_megapixels", "out", "force")
        options = {f"step_rule.{key}": value for key, value in self.step_options.items()}
        return {key: value for key, value in asdict(self).items() if key not in unkept} | options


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
