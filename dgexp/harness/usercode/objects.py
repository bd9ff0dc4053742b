"""Naming a Python object so that a sweep can make it again, or refusing it if that would give another."""

import dataclasses
import inspect
from collections.abc import Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from dgexp.errors import InputError, one_line
from dgexp.harness.usercode import imports
from dgexp.harness.usercode.sources import load


def source_of(code: Any) -> str:
    """FILE.py:NAME, by which a run can be repeated."""
    file = getattr(inspect.getmodule(code), "__file__", None)
    if file is None or code.__module__ == "__main__" or "." in code.__qualname__:
        raise InputError(
            f"a sweep must be able to import {code.__name__}; put it in a file, and pass 'FILE.py:NAME'"
        )
    in_package = "." in code.__module__  # Its file alone could not make relative imports.
    spec = f"{code.__module__ if in_package else file}:{code.__name__}"
    if not _same(code, load(spec), set()):
        raise InputError(
            f"this {code.__name__} is not what its file now defines: it, or something that it uses, "
            f"was changed after the import; reload it, or pass {spec!r} to run the file as it is"
        )
    return spec


def options_of(given: Any) -> dict[str, Any]:
    """The arguments with which an object's class makes an equal one."""
    kind = type(given)
    if not dataclasses.is_dataclass(given) and inspect.signature(kind).parameters:
        raise InputError(f"the options of this {kind.__name__} cannot be read; make it a dataclass")
    fields = dataclasses.fields(given) if dataclasses.is_dataclass(given) else ()
    options = {field.name: getattr(given, field.name) for field in fields if field.init}
    try:
        twin = kind(**options)
    except TypeError as error:
        raise InputError(f"this {kind.__name__} cannot be made again: {one_line(error)}") from error
    for name, value in getattr(given, "__dict__", {}).items():
        if not (hasattr(twin, name) and _same(value, getattr(twin, name), set())):
            raise InputError(
                f"this {kind.__name__} has an attribute {name!r} that a new one would lack, and a sweep "
                "makes a new one for each run; make it a field of a dataclass, or pass a new object"
            )
    return options


def _is_users(thing: Any) -> bool:
    module = thing if isinstance(thing, ModuleType) else inspect.getmodule(thing)
    file = (
        thing.__code__.co_filename if isinstance(thing, FunctionType) else getattr(module, "__file__", None)
    )
    if file is None:
        return module is None
    return imports.is_own(Path(file))


def _names_used(code: CodeType) -> set[str]:
    inner = (_names_used(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _same_items(a: Mapping[Any, Any], b: Mapping[Any, Any], seen: set[int]) -> bool:
    return a.keys() == b.keys() and all(_same(a[key], b[key], seen) for key in a)


def _same_names(a: Mapping[str, Any], b: Mapping[str, Any], names: set[str], seen: set[int]) -> bool:
    """Whether two modules agree in these names, and so do the user's modules that they lead to."""
    for name in names & a.keys():
        if name not in b:
            return False
        if not isinstance(a[name], ModuleType):
            if not _same(a[name], b[name], seen):
                return False
        elif _is_users(a[name]) and not _same_names(vars(a[name]), vars(b[name]), names - {name}, seen):
            return False
    return True


def _members(kind: type) -> dict[str, Any]:
    own = vars(kind).items()
    return {name: value for name, value in own if not name.startswith(("__", "_abc")) or name in _SPECIAL}


_SPECIAL = ("__init__", "__post_init__", "__call__")


def _same(a: Any, b: Any, seen: set[int]) -> bool:
    """Whether two things are alike, though they may come from two imports of one file."""
    if a is b or id(a) in seen:
        return True
    if type(a).__name__ != type(b).__name__:
        return False
    if isinstance(a, bool | int | float | complex | str | bytes | np.generic | frozenset | set):
        return bool(a == b or (a != a and b != b))
    if isinstance(a, np.ndarray):
        return a.shape == b.shape and a.tobytes() == b.tobytes()
    if isinstance(a, tuple | list):
        return len(a) == len(b) and all(_same(*pair, seen) for pair in zip(a, b, strict=True))
    if isinstance(a, CodeType):
        return _same((a.co_code, a.co_names, a.co_consts), (b.co_code, b.co_names, b.co_consts), seen)
    seen.add(id(a))
    if isinstance(a, dict):
        return _same_items(a, b, seen)
    if isinstance(a, FunctionType):
        parts = [(f.__code__, f.__defaults__, f.__kwdefaults__) for f in (a, b)]
        names = _names_used(a.__code__) if _is_users(a) else set()
        return _same(parts[0], parts[1], seen) and _same_names(a.__globals__, b.__globals__, names, seen)
    if isinstance(a, type):
        return _same(a.__bases__, b.__bases__, seen) and _same_items(_members(a), _members(b), seen)
    for wrapped in ("__wrapped__", "fget"):
        if hasattr(a, wrapped):
            return _same(getattr(a, wrapped), getattr(b, wrapped), seen)
    is_ours = _is_users(type(a)) or dataclasses.is_dataclass(a)
    return not is_ours or _same_items(getattr(a, "__dict__", {}), getattr(b, "__dict__", {}), seen)
