"""The keys of a job: the schema that Hydra checks them against, and what they mean."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

from dgexp.errors import InputError, located, unknown
from dgexp.harness.sources import load
from dgexp.methods.base import Method
from dgexp.methods.names import METHODS
from dgexp.problems import checks
from dgexp.solver.step_rules import DoubleOrHalve, Tau
from dgexp.solver.stopping import Stopping

_CHOICES = {
    "problem": ("denoising", "deblurring", "inpainting"),
    "start": ("data", "random"),
    "step_rule": ("fixed", "double_or_halve"),
}


ADDED_KEYS: dict[str, Any] = {}
"""The keys that stored runs of earlier releases lack, with what they meant there."""


@dataclass
class PictureSettings:
    name: str = ""
    source: str = ""  # MODULE:FUNCTION, which returns the picture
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
    degrade: bool = True
    grey: bool = False
    scale: float = 1.0
    noise: float = 0.0
    noise_seed: int = 0
    # The energy
    problem: str = "denoising"
    psf: str | None = None
    mask: str | None = None
    invert_mask: bool = False
    alpha: float = 0.05
    beta: float = 0.001
    p: float = 1.0
    spacing: Any = 1.0
    energy: str | None = None
    params: dict[str, Any] = field(default_factory=dict)
    # The solver
    method: dict[str, Any] = field(default_factory=dict)
    tau: float | None = None
    step_rule: str | None = None
    steps: dict[str, StepSettings] = field(default_factory=dict)
    start: str = "data"
    seed: int = 0
    max_steps: int = 10_000
    tol: float = 1e-6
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
        steps = StepSettings(**values["steps"].get(settings.method.get("name"), {}))
        settings.tau = steps.tau if settings.tau is None else settings.tau
        settings.step_rule = settings.step_rule or steps.step_rule
        settings._check_values()
        return settings

    def _check_values(self) -> None:
        for key, choices in _CHOICES.items():
            if getattr(self, key) not in choices:
                raise unknown(key, getattr(self, key), choices)
        for key in ("beta", "scale", "max_megapixels"):
            checks.number(key, getattr(self, key))
        for key in ("alpha", "noise"):
            checks.number(key, getattr(self, key), zero=True)
        for key in ("seed", "noise_seed"):
            checks.count(key, getattr(self, key))
        if self.tau is not None:
            checks.number("tau", self.tau, infinite=True)
        checks.exponent(self.p)
        checks.number("picture.contrast", self.picture.contrast)
        Stopping(self.max_steps, self.tol)
        if isinstance(self.spacing, str) and self.spacing != "unit_square":
            raise unknown("spacing", self.spacing, ["unit_square", "a number", "[dy,dx]"])
        if self.spacing != "unit_square":
            dy, dx = checks.pixel_spacing(self.spacing, 2)
            self.spacing = dy if dy == dx else [dy, dx]
        if (size := self.picture.size) is not None and (len(size) != 2 or min(size) < 1):
            raise InputError(f"picture.size must be [rows,columns], not {size}")
        for kind, key in (("deblurring", "psf"), ("inpainting", "mask")):
            if self.energy is None and self.problem == kind and getattr(self, key) is None:
                raise InputError(f"problem={kind} needs the key {key}")
            if self.energy is None and self.problem != kind and getattr(self, key) is not None:
                raise InputError(f"the key {key} has no effect on problem={self.problem}; set problem={kind}")

    def method_class(self) -> type[Method]:
        name = str(self.method.get("name"))
        if name not in METHODS and ":" not in name:
            raise unknown("method", name, [*METHODS, "FILE.py:CLASS"])
        kind = METHODS.get(name) or load(name)
        if not (isinstance(kind, type) and issubclass(kind, Method)):
            raise InputError(f"{name} is not a subclass of dgexp.Method")
        return kind

    def build_method(self) -> Method:
        kind = self.method_class()
        try:
            return kind(**{key: value for key, value in self.method.items() if key != "name"})
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"method {self.method['name']}: {located(error)}") from error

    def build_tau(self) -> Tau:
        if self.step_rule == "double_or_halve":
            return DoubleOrHalve() if self.tau is None else DoubleOrHalve(self.tau)
        return self.tau

    def config(self) -> dict[str, Any]:
        """The keys that shape the result."""
        return {k: v for k, v in asdict(self).items() if k not in ("steps", "max_megapixels", "out", "force")}
