"""Code that a config names as `module:name` or `file.py:name`."""

import hashlib
import importlib
import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from dgexp.errors import InputError, located, unknown


def file_of(spec: str) -> Path:
    """The source file, found without running it."""
    place, colon, name = spec.rpartition(":")
    if not (colon and place and name):
        raise InputError(f"{spec!r} must have the form FILE.py:NAME or MODULE:NAME")
    if place.endswith(".py"):
        if not Path(place).is_file():
            raise InputError(f"{place}: no such file")
        return Path(place)
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = importlib.util.find_spec(place)
    except (ImportError, ValueError):
        found = None
    if found is None or not found.has_location or found.origin is None:
        raise InputError(f"cannot find the module {place!r} of {spec!r}")
    return Path(found.origin)


def _from_file(path: Path) -> ModuleType:
    """Run a file once for each content that it has had. Cached byte code could hide a quick edit."""
    source = path.read_bytes()
    name = f"_dgexp_user_{hashlib.sha256(source + os.fsencode(path.resolve())).hexdigest()[:12]}"
    if name not in sys.modules:
        if str(path.resolve().parent) not in sys.path:
            sys.path.append(str(path.resolve().parent))  # for the modules beside it
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def load(spec: str) -> Any:
    path = file_of(spec)
    place, _, name = spec.rpartition(":")
    try:
        module = _from_file(path) if place.endswith(".py") else importlib.import_module(place)
    except Exception as error:
        raise InputError(f"{place} cannot be imported: {located(error)}") from error
    if not hasattr(module, name):
        raise unknown(f"name in {place}:", name, (k for k, v in vars(module).items() if callable(v)))
    return getattr(module, name)
