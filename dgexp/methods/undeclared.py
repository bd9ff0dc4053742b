"""The memory of a method that neither states `has_memory` nor writes `prepare`."""

import copy
import hashlib
import io
import pickle
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

import numpy as np

from dgexp.energies.base import Model, Problem
from dgexp.methods.base import Method
from dgexp.runtime import meter
from dgexp.runtime.arrays import Array


class _Fingerprint(pickle.Pickler):
    def persistent_id(self, value: Any) -> int | None:
        return id(value) if callable(value) or isinstance(value, Problem | ModuleType) else None


def _fingerprint(value: Any) -> bytes | None:
    """Something that changes when the value does, if that can be read."""
    try:
        _Fingerprint(file := io.BytesIO()).dump(value)
    except Exception:
        return None
    return hashlib.sha256(file.getbuffer()).digest()


def state_of(method: Method) -> bytes | None:
    return _fingerprint(_attributes(method))


def step_changes(method: Method, model: Model, x: Array) -> bool | None:
    """Try a step on a copy of the method. None if that tells nothing."""
    with meter.paused():
        try:
            twin = copy.deepcopy(method, {id(model.problem): model.problem})
        except Exception:
            return None
        before = state_of(twin)
        twin.step(
            model.problem, model.outward(x).copy(), 1 / model.stiffness(x) if model.has_gradient else 1.0
        )
        return None if before is None else state_of(twin) != before


_Change = tuple[Any, bytes | None]  # an attribute's value before a run, and its fingerprint after it
_LEFT_BY_RUNS: dict[int, dict[str, _Change]] = {}
_ABSENT = object()


def _attributes(method: Method) -> dict[str, Any]:
    """With the lists, dictionaries and arrays of its class, which a step may change in place."""
    names = [*getattr(method, "__dict__", ())]
    for kind in type(method).__mro__[:-1]:
        names += getattr(kind, "__slots__", ())
        names += [
            name
            for name, value in vars(kind).items()
            if isinstance(value, list | dict | set | deque | np.ndarray)
        ]
    return {
        name: getattr(method, name) for name in names if hasattr(method, name) and not name.startswith("__")
    }


@contextmanager
def as_it_was(method: Method, problem: Problem) -> Iterator[None]:
    """Around a run. What the last run has changed is undone first, unless the user has changed it since."""
    for name, (value, left) in _LEFT_BY_RUNS.pop(id(method), {}).items():
        if _fingerprint(getattr(method, name, None)) == left:
            if value is _ABSENT:
                object.__delattr__(method, name)
            else:
                object.__setattr__(method, name, value)
    before = {}
    for name, value in _attributes(method).items():
        with suppress(Exception):  # An open file cannot be copied, and is no iterate's state.
            before[name] = copy.deepcopy(value, {id(problem): problem}), _fingerprint(value)
    known = set(_attributes(method))
    try:
        yield
    finally:
        after = {name: _fingerprint(value) for name, value in _attributes(method).items()}
        changes = {name: (_ABSENT, left) for name, left in after.items() if name not in known}
        changes |= {
            name: (value, after.get(name)) for name, (value, was) in before.items() if after.get(name) != was
        }
        if changes:
            _LEFT_BY_RUNS[id(method)] = changes
            weakref.finalize(method, _LEFT_BY_RUNS.pop, id(method), None)
