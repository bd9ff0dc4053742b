"""The table of keys. Whatever treats kinds of keys alike asks here, and keeps no list of its own.

`Keys` is also the schema that Hydra checks a config against. docs/experiments.md describes each key.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from functools import partial
from typing import Any

from dgexp.energies import valid
from dgexp.energies.checks.measurements import ADJOINTS
from dgexp.energies.problems import BOUNDARIES
from dgexp.errors import InputError, unknown
from dgexp.pictures.psf import is_named
from dgexp.solver.driver import METRICS

TV = "tv"
MOST_REPEATS = 1000
PROBLEMS = ("denoising", "deblurring", "inpainting", "reconstruction")
REFERENCES = ("minimum", "none", "flow")


class Role(Enum):
    """What two runs share if they differ in one key alone."""

    DATA = auto()  # nothing: they restore different data
    ENERGY = auto()  # the data, which they restore by different energies
    SOLVER = auto()  # the energy
    SEED = auto()  # the setting, of which they are two samples
    OUTPUT = auto()  # all their iterates


Check = Callable[[str, Any], object]


@dataclass(frozen=True)
class Key:
    role: Role
    label: str = ""  # in figures and tables, if it is not the name
    unit: str = ""
    check: Check | None = None  # of any value but null
    is_file: Callable[[str], bool] | None = None  # whether a value names a file of data
    is_code: bool = False  # whether a value may be FILE.py:NAME
    has_options: bool = False  # whether it is a group: a name, and the options of what that names
    owner: str = ""  # the key whose value says what this one means
    holds_list: bool = False
    names_image: bool = False
    is_general: bool = False  # whether it describes the data of a user's own `energy` too
    is_stored: bool = True
    is_sparse: bool = False  # stored only if it is set, so that adding it changes no run's id


def key(default: Any, role: Role, label: str = "", **traits: Any) -> Any:
    metadata = {"key": Key(role, label, **traits)}
    if default is None or isinstance(default, str | float | int):
        return field(default=default, metadata=metadata)
    return field(default_factory=partial(deepcopy, default), metadata=metadata)


def _one_of(choices: tuple[str, ...]) -> Check:
    def check(name: str, value: Any) -> None:
        if value not in choices:
            raise unknown(name, value, choices)

    return check


def _at_most(limit: float, check: Callable[[str, Any], float]) -> Check:
    def limited(name: str, value: Any) -> None:
        if check(name, value) > limit:
            raise InputError(f"{name} must be at most {limit:g}, not {value}")

    return limited


def _unless(*words: str) -> Callable[[str], bool]:
    """Any value is a file but these words, alone or before a colon."""
    return lambda value: value.partition(":")[0] not in words


_ANY = _unless()
_positive = valid.number
_not_negative = partial(valid.number, zero=True)
DATA, ENERGY, SOLVER, SEED, OUTPUT = Role


@dataclass
class PictureKeys:
    name: str = key("", DATA, "image", names_image=True)
    source: str = key("", OUTPUT, is_code=True)  # MODULE:FUNCTION, which gets `grey` if it takes that
    size: list[int] | None = key(None, DATA, "size", holds_list=True, owner="picture")
    contrast: float = key(1.0, DATA, "contrast", check=_positive, owner="picture")
    stands_in_for: str | None = key(None, OUTPUT)


@dataclass
class StepKeys:
    tau: float | None = None
    step_rule: str = "fixed"


@dataclass
class Keys:
    # The image, and its degradation
    picture: PictureKeys = key(PictureKeys(), DATA, "image", has_options=True, names_image=True)
    image: str | None = key(None, DATA, is_file=_ANY, names_image=True)
    clean: str | None = key(None, DATA, is_file=_ANY, names_image=True)
    volume: bool = key(False, DATA)
    degrade: bool = key(True, DATA)
    grey: bool = key(False, DATA)
    scale: float = key(1.0, DATA, check=_positive, is_general=True)
    peak: float | None = key(None, DATA, check=_positive, is_general=True, is_sparse=True)
    noise: float = key(0.0, DATA, check=_not_negative)
    salt_and_pepper: float = key(0.0, DATA, check=_at_most(1, _not_negative))
    photons: float | None = key(None, DATA, check=_positive)
    noise_seed: int = key(0, SEED, check=valid.count)
    # Or measurements of the user's own
    data: str | None = key(None, DATA, is_file=_ANY, names_image=True)
    shape: list[int] | None = key(None, DATA, holds_list=True)
    # The energy
    problem: str = key("denoising", DATA, check=_one_of(PROBLEMS))
    psf: str | None = key(None, DATA, "blur", is_file=lambda value: not is_named(value))
    boundary: str = key("reflect", ENERGY, check=_one_of(BOUNDARIES))
    operator: str | None = key(None, DATA, is_file=lambda v: v.endswith((".npy", ".npz")), is_code=True)
    adjoint: str = key("given", ENERGY, check=_one_of(ADJOINTS))
    mask: str | None = key(None, DATA, is_file=_unless("text", "alpha", "random", "hole"))
    invert_mask: bool = key(False, DATA)
    alpha: float = key(0.05, ENERGY, "α", check=_not_negative)
    beta: float = key(0.001, ENERGY, "β", check=_not_negative, owner="penalty")
    p: float = key(1.0, ENERGY, check=lambda _, p: valid.exponent(p), owner="penalty")
    penalty: dict[str, Any] = key({"name": TV}, ENERGY, is_code=True, has_options=True)
    fit: dict[str, Any] = key({"name": "l2"}, ENERGY, is_code=True, has_options=True)
    weights: str | None = key(None, ENERGY, is_file=_ANY)
    bounds: Any = key(None, ENERGY, holds_list=True)
    spacing: Any = key(1.0, ENERGY, holds_list=True)
    energy: str | None = key(None, DATA, is_code=True, is_general=True)
    params: dict[str, Any] = key({}, DATA, has_options=True, owner="energy", is_general=True)
    # The solver
    method: dict[str, Any] = key({}, SOLVER, is_code=True, has_options=True)
    tau: float | None = key(None, SOLVER, "τ", check=partial(_positive, infinite=True), owner="method")
    step_rule: str | None = key(None, SOLVER, is_code=True)
    step_options: dict[str, Any] = key({}, SOLVER, has_options=True, is_stored=False)  # typed as step_rule.*
    steps: dict[str, StepKeys] = key({}, SOLVER, is_stored=False)
    metric: str = key("l2", SOLVER, check=_one_of(METRICS))
    start: str = key("data", SOLVER, is_file=_unless("data", "random"))
    seed: int = key(0, SEED, check=valid.count, is_general=True)
    max_steps: int | None = key(None, SOLVER)
    tol: float = key(1e-6, SOLVER)
    ftol: float | None = key(None, SOLVER, is_sparse=True)
    final_time: float | None = key(None, SOLVER)
    max_seconds: float | None = key(None, SOLVER, "time limit", unit="s")
    # What is kept of a run
    measures: Any = key([], OUTPUT, is_code=True, holds_list=True)
    repeats: int = key(0, OUTPUT, check=_at_most(MOST_REPEATS, valid.count))
    reference: str = key("minimum", OUTPUT, check=_one_of(REFERENCES), is_sparse=True)
    trial: bool = key(False, OUTPUT, is_sparse=True)  # of a study's tuning
    snapshots: list[int] = key([], OUTPUT, holds_list=True)
    max_megapixels: float = key(1000.0, OUTPUT, check=_positive, is_stored=False)
    out: str = key("results/local", OUTPUT, is_file=lambda _: False, is_stored=False)
    force: bool = key(False, OUTPUT, is_stored=False)


KEYS: dict[str, Key] = {own.name: own.metadata["key"] for own in fields(Keys)}
KEYS |= {f"picture.{own.name}": own.metadata["key"] for own in fields(PictureKeys)}


def declared(name: str) -> Key | None:
    """An option such as `penalty.delta` has the role of its group, and belongs to that."""
    if name in KEYS:
        return KEYS[name]
    group, _, option = name.partition(".")
    if not option or group not in KEYS:
        return None
    if option == "name" and KEYS[group].is_code:
        return KEYS[group]
    return Key(KEYS[group].role, owner=KEYS[group].owner or group)


def stored(name: str) -> Key | None:
    """A key that a run's record can have. The key `steps` is none, so the column of that name is no key."""
    found = declared(name)
    return found if found is not None and found.is_stored else None


def has_role(name: str, *roles: Role) -> bool:
    found = declared(name)
    return found is not None and found.role in roles
