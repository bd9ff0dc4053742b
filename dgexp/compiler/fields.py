"""The numbers and arrays that a fit or a penalty holds.

An array in the picture's shape is a *map*, with a value for each pixel. Any other array holds *coefficients*.
A map must be reached through `self`, since only there can something be put in its place. Whatever would read
a map's first entry for all pixels is refused.
"""

import copy
import dis
import inspect
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from types import CodeType, FrameType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from dgexp.compiler.stencils import MOST_OFFSET, Field, covers
from dgexp.compiler.tracing import Traced, Untraceable, refusal
from dgexp.errors import is_users
from dgexp.runtime.arrays import Array

_DEEPEST = 12
_SUMMARIES = ("shape", "size", "ndim", "dtype", "mean", "max", "min", "std", "var", "sum")  # of a whole array
_WINDOW = 2 * MOST_OFFSET + 1


def _is_array(value: Any) -> bool:
    return not isinstance(value, type | Field) and hasattr(type(value), "__array__") and np.ndim(value) > 0


def _has_fields(value: Any) -> bool:
    """Whether it is a term, or another object of the user's."""
    if isinstance(value, type | Traced | Field | FunctionType | ModuleType):
        return False
    file = getattr(inspect.getmodule(type(value)), "__file__", None)
    is_own = is_users(file) if file else type(value).__module__ != "builtins"
    return is_own or hasattr(value, "density") or isinstance(value, SimpleNamespace)


def _members(value: Any) -> dict[Any, Any]:
    """Of a container or an object. The arrays of an object's class count too."""
    if isinstance(value, tuple | list):
        return dict(enumerate(value))
    if isinstance(value, dict):
        return value
    if not _has_fields(value):
        return {}
    kind: type = type(value)
    names = [*getattr(value, "__dict__", ()), *_shared_names(kind)]
    return {name: getattr(value, name) for name in names if hasattr(value, name)}


@lru_cache(maxsize=256)
def _shared_names(kind: type) -> list[str]:
    names: list[str] = []
    for parent in kind.__mro__[:-1]:
        names += getattr(parent, "__slots__", ())
        names += [name for name in vars(parent) if _is_data(kind, name)]
    return [name for name in names if not name.startswith("__")]


def _is_data(kind: type, name: str) -> bool:
    value = inspect.getattr_static(kind, name)
    return not (hasattr(type(value), "__get__") or isinstance(value, type) or name.startswith("_abc"))


def _path(owner: Any, path: str, key: Any) -> str:
    return f"{path}[{key!r}]" if isinstance(owner, tuple | list | dict) else f"{path}.{key}"


def state_of(value: Any, path: str = "self", depth: int = 0) -> dict[str, Any]:
    """Each number, text and array that an object holds, in a form that shows whether it has changed."""
    if _is_array(value):
        array = np.ascontiguousarray(value)
        return {path: (array.shape, 0 if array.dtype.hasobject else zlib.crc32(array.view(np.uint8).data))}
    if isinstance(value, int | float | str | np.generic | None):
        return {path: repr(float(value) if isinstance(value, int | float | np.number) else value)}
    state: dict[str, Any] = {}
    for key, member in _members(value).items() if depth < _DEEPEST else ():
        state |= state_of(member, _path(value, path, key), depth + 1)
    return state


class _Whole(int):
    """A whole number that is an object of its own."""


def apart(value: Any) -> Any:
    """An equal number that is no other's object, so that it becomes an argument of its own."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    return _Whole(value) if isinstance(value, int) else np.float64(value).item()


class _Coefficients(np.ndarray):
    """Notes the single entries that are read."""

    entries: set[Any] | None = None

    def __getitem__(self, index: Any) -> Any:
        found = np.asarray(self)[index]
        if self.entries is not None and np.ndim(found) == 0:
            self.entries.add(tuple(np.ravel(index).tolist()))
        return found

    def __iter__(self) -> Iterator[Any]:
        return iter(np.asarray(self))


class Fields:
    """`is_map(array)` says whether it has the picture's shape, and `for_map(path, array)` stands in."""

    def __init__(
        self, shape: tuple[int, ...], is_map: Callable[[Array], bool], for_map: Callable[[str, Array], Any]
    ) -> None:
        self.shape = shape
        self.is_map = is_map
        self.for_map = for_map
        self.arrays: dict[str, tuple[Array, Any]] = {}  # each with what stands for it
        self._twins: dict[int, Any] = {}
        self._seen: dict[int, Any] = {}

    def stand_in(self, value: Any, path: str = "self", depth: int = 0) -> Any:
        """A copy of an object for tracing, with stand-ins for its maps."""
        if id(value) in self._twins:
            return self._twins[id(value)][1]
        if _is_array(value):
            if np.ma.is_masked(value):
                raise Untraceable(
                    f"{path} has masked values, which a density cannot leave out; fill them, and multiply "
                    "the density by a map of weights that is 0 under the mask"
                )
            twin = self._for_array(path, np.asarray(value))
        elif depth < _DEEPEST and (isinstance(value, tuple | list | dict) or _has_fields(value)):
            twin = self._with_stand_ins(value, path, depth)
        else:
            return apart(value)
        self._twins[id(value)] = value, twin
        return twin

    def _for_array(self, path: str, array: Array) -> Any:
        if array.dtype.kind in "biuf" and self.is_map(array):
            twin = self.for_map(path, array)
        else:
            twin = array.view(_Coefficients)
            vars(twin)["entries"] = set()
            vars(twin)["at"] = refusal(
                f"{path} is read as a map is, and has shape {array.shape}, but the picture has shape "
                f"{self.shape}"
            )
        self.arrays[path] = array, twin
        return twin

    def _with_stand_ins(self, value: Any, path: str, depth: int) -> Any:
        members = {
            key: self.stand_in(member, _path(value, path, key), depth + 1)
            for key, member in _members(value).items()
        }
        if isinstance(value, tuple | list):
            return getattr(value, "_make", type(value))(members.values())
        twin = copy.copy(value)
        if isinstance(value, dict):
            twin.update(members)
            return twin
        for name, member in members.items():
            object.__setattr__(twin, name, member)

        def read(name: str, twin: Any) -> Any:
            """A property sees the true fields, so it may work on whole arrays."""
            return self.stand_in(getattr(copy.copy(value), name), f"{path}.{name}", depth + 1)

        names = [
            name
            for kind in type(value).__mro__
            for name, member in vars(kind).items()
            if _is_users_property(member)
        ]
        if properties := {name: property(partial(read, name)) for name in names}:
            object.__setattr__(
                twin, "__class__", type(type(value).__name__, (type(value),), properties | {"__slots__": ()})
            )
        return twin

    def require_plain(self) -> None:
        """After tracing, refuse an array that was read as the other kind would be."""
        for path, (array, twin) in self.arrays.items():
            if isinstance(twin, Field) and covers(twin.offsets, array.shape):
                raise Untraceable(
                    f"{path} has the picture's shape, so it is a map, but is read as coefficients are; hold "
                    "coefficients in a list, as array.tolist() gives it"
                )
            entries = twin.entries if isinstance(twin, _Coefficients) else None
            if entries and array.ndim == len(self.shape) and np.abs(list(entries)).max() <= MOST_OFFSET:
                is_large = max(array.shape) > _WINDOW or (len(entries) == 1 and array.ndim > 1)
                if is_large and 2 * len(entries) < array.size:
                    raise Untraceable(
                        f"{path} is read as a map is, and has shape {array.shape}, but the picture has shape "
                        f"{self.shape}"
                    )

    def watch(self, frame: FrameType) -> None:
        """Refuse a map that the user's code reaches in any other way."""
        code = frame.f_code
        values = dict(frame.f_locals)
        if id(code) not in self._seen:
            self._seen[id(code)] = code
            values |= _globals_of(code, frame.f_globals)
        for name, value in values.items():
            self._search(name, value, code.co_names, 0)

    def _search(self, name: str, value: Any, attributes: tuple[str, ...], depth: int) -> None:
        if (
            isinstance(value, int | float | str | Traced | Field)
            or id(value) in self._seen
            or depth > _DEEPEST
        ):
            return
        self._seen[id(value)] = value
        if _is_array(value):
            array = np.asarray(value)
            is_offsets = array.dtype.kind == "i" and array.size <= 9
            if array.dtype.kind in "biuf" and array.size > 1 and not is_offsets and self.is_map(array):
                raise Untraceable(
                    f"{name} has the picture's shape, but is no field, so its first entry would be read for "
                    "every pixel; make it a field, as in self.weight"
                )
            return
        members: dict[Any, Any] = {}
        if isinstance(value, tuple | list | dict):
            members = {_path(value, name, key): member for key, member in _members(value).items()}
        elif isinstance(value, partial):
            members = {name: (value.func, value.args, value.keywords)}
        elif isinstance(function := inspect.unwrap(getattr(value, "__func__", value)), FunctionType):
            if is_users(function.__code__.co_filename):
                attributes += function.__code__.co_names
                members = _globals_of(function.__code__, function.__globals__) | dict(
                    inspect.getclosurevars(function).nonlocals
                )
                members[f"a default of {name}"] = function.__defaults__, function.__kwdefaults__
        elif isinstance(value, type | ModuleType) or _has_fields(value):
            members = {f"{name}.{key}": inspect.getattr_static(value, key, None) for key in attributes}
        for key, member in members.items():
            self._search(key, member, attributes, depth + 1)


def _is_users_property(member: Any) -> bool:
    function = (
        member.fget
        if isinstance(member, property)
        else member.func
        if isinstance(member, cached_property)
        else None
    )
    return isinstance(function, FunctionType) and is_users(function.__code__.co_filename)


def _globals_of(code: CodeType, names: dict[str, Any]) -> dict[str, Any]:
    """Those that the code uses for more than a summary, such as their mean."""
    steps = list(dis.get_instructions(code))
    used = [
        step.argval
        for step, following in pairwise(steps)
        if step.opname == "LOAD_GLOBAL"
        and not (following.opname in ("LOAD_ATTR", "LOAD_METHOD") and following.argval in _SUMMARIES)
    ]
    found = {name: names[name] for name in used if name in names}
    for inner in code.co_consts:
        found |= _globals_of(inner, names) if isinstance(inner, CodeType) else {}
    return found
