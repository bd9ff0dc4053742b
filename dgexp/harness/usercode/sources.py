"""Code that a config names as `module:name` or `file.py:name`.

What runs must be what a run's id says. So the user's files are run anew for each content that they have had,
whatever Python has imported or compiled before, and the user's own imported modules are left as they are.
"""

import hashlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from dgexp.errors import InputError, located, unknown
from dgexp.harness.usercode import imports, reads


def file_of(spec: str) -> Path:
    """The source file, found without running it."""
    place, colon, name = spec.rpartition(":")
    if not (colon and place and name):
        raise InputError(f"{spec!r} must have the form FILE.py:NAME or MODULE:NAME")
    if place.endswith(".py"):
        if not Path(place).is_file():
            raise InputError(f"{place}: no such file")
        return Path(place)
    if os.getcwd() not in sys.path and not place.startswith("dgexp."):
        sys.path.append(os.getcwd())
    own = imports.find(place, sys.path).get(place)
    if own is not None and imports.is_own(own):
        return own
    try:
        found = importlib.util.find_spec(place)
    except (ImportError, ValueError):
        found = None
    if found is None or not found.has_location or found.origin is None:
        raise InputError(f"cannot find the module {place!r} of {spec!r}")
    return Path(found.origin)


def _needed(spec: str) -> imports.Sources:
    """The user's modules that a name needs. A module that is named is one of them; a named file is not."""
    path = file_of(spec)
    place = spec.rpartition(":")[0]
    if place.endswith(".py"):
        return imports.imported_by(path)
    return imports.imported_by(path, place) if imports.is_own(path) else {}


def own_files(spec: str) -> list[Path]:
    """The named file and the modules that it imports, as far as they are the user's."""
    return [path for path in (file_of(spec), *_needed(spec).values()) if imports.is_own(path)]


def source_digest(spec: str) -> str:
    """A digest of the named file, and of the user's own modules that it imports."""
    digest = hashlib.sha256(file_of(spec).read_bytes())
    for name, path in sorted(_needed(spec).items()):
        digest.update(name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


class _FromSource(SourceFileLoader):
    """Cached byte code could hide a quick edit."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(Path(self.path).read_bytes(), self.path, "exec", dont_inherit=True)


class _Version(MetaPathFinder):
    """One content of a named file and of the modules that it imports."""

    def __init__(self, sources: imports.Sources) -> None:
        self.sources = sources
        self.modules: dict[str, ModuleType] = {}
        # A package without an __init__.py has no source, but keeps its modules as attributes.
        self.names = {name.rsplit(".", up)[0] for name in sources for up in range(name.count(".") + 1)}
        self.is_active = False
        self.reads: set[str] = set()  # the files of data that it read as it was imported

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.sources:
            return None
        file = str(self.sources[name].resolve())
        return importlib.util.spec_from_file_location(name, file, loader=_FromSource(name, file))

    def _take_out(self) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in self.names if name in sys.modules}

    @contextmanager
    def active(self) -> Iterator[None]:
        """Meanwhile, an import of one of these modules gives this version."""
        if self.is_active:
            yield
            return
        earlier = self._take_out()
        sys.modules.update(self.modules)
        sys.meta_path.insert(0, self)
        self.is_active = True
        try:
            yield
        finally:
            self.is_active = False
            sys.meta_path.remove(self)
            self.modules = self._take_out()
            sys.modules.update(earlier)


_VERSIONS: dict[str, _Version] = {}


def forget() -> None:
    """Run the files again when they are next named, so that they keep no data that they have read."""
    _VERSIONS.clear()
    for name in [name for name in sys.modules if name.startswith("_dgexp_user_")]:
        del sys.modules[name]


def _version(spec: str) -> tuple[str, _Version]:
    key = hashlib.sha256(source_digest(spec).encode() + os.fsencode(file_of(spec).resolve())).hexdigest()[:12]
    if key not in _VERSIONS:
        _VERSIONS[key] = _Version(_needed(spec))
    return key, _VERSIONS[key]


def read_on_import(specs: Iterable[str]) -> set[str]:
    return {name for spec in specs for name in _version(spec)[1].reads}


@contextmanager
def running(specs: Iterable[str]) -> Iterator[None]:
    """For code that imports a module only when it is called."""
    with ExitStack() as stack:
        for spec in specs:
            stack.enter_context(_version(spec)[1].active())
        yield


def _from_file(path: Path, name: str) -> ModuleType:
    if name not in sys.modules:
        if str(path.resolve().parent) not in sys.path:
            sys.path.append(str(path.resolve().parent))  # for the modules beside it
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def load(spec: str) -> Any:
    path = file_of(spec)
    place, _, name = spec.rpartition(":")
    key, version = _version(spec)
    try:
        with version.active(), reads.watching() as files:
            is_file = place.endswith(".py")
            module = _from_file(path, f"_dgexp_user_{key}") if is_file else importlib.import_module(place)
        version.reads |= files
    except Exception as error:
        raise InputError(f"{place} cannot be imported: {located(error)}") from error
    if not hasattr(module, name):
        raise unknown(f"name in {place}:", name, (k for k, v in vars(module).items() if callable(v)))
    return getattr(module, name)
