"""The user's own source files that a named file needs, found by reading its imports and not by running it."""

import ast
import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path

Sources = dict[str, Path]
"""Each module's name, and its file."""


@cache
def _libraries() -> tuple[Path, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    return (*(Path(folder).resolve() for folder in folders), Path(__file__).resolve().parents[2])


@cache
def _installed_in(folder: Path) -> frozenset[str]:
    """The names of the files and packages that pip has put there, as with --target."""
    records = (path.read_text("utf-8", "replace") for path in folder.glob("*.dist-info/RECORD"))
    return frozenset(re.split("[/,]", line)[0] for text in records for line in text.splitlines())


def is_own(path: Path) -> bool:
    """Whether a file is the user's, and not Python's, dgexp's or an installed library's."""
    path = path.resolve()
    is_installed = any(part in ("site-packages", "dist-packages") for part in path.parts)
    if is_installed or any(path.is_relative_to(folder) for folder in _libraries()):
        return False
    return not any(place.name in _installed_in(place.parent) for place in (path, *path.parents))


def find(name: str, folders: list[str]) -> Sources:
    """The files that `import name` runs: those of its packages, and its own."""
    found: Sources = {}
    parts = name.split(".")
    for depth, part in enumerate(parts, 1):
        places = [Path(folder or ".", part) for folder in folders]
        files = (file for place in places for file in (place / "__init__.py", place.parent / f"{part}.py"))
        file = next(filter(os.path.isfile, files), None)
        if file is None:  # It may be a package without an __init__.py.
            folders = [str(place) for place in places if os.path.isdir(place)]
        else:
            found[".".join(parts[:depth])] = file
            folders = [str(file.parent)] if file.name == "__init__.py" else []
    return found


@lru_cache(maxsize=256)
def _imported_names(source: bytes, package: str) -> tuple[str, ...]:
    try:
        return tuple(name for node in ast.walk(ast.parse(source)) for name in _names_in(node, package))
    except (SyntaxError, ValueError):  # Running the file will say what is wrong with it.
        return ()


def _names_in(node: ast.AST, package: str) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        parents = package.rsplit(".", node.level - 1)[0] if node.level else ""
        module = ".".join(filter(None, [parents, node.module]))
        yield from (f"{module}.{alias.name}" for alias in node.names if module)
    elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
        yield from (str(name.value) for name in node.args[:1] if isinstance(name, ast.Constant))


def imported_by(path: Path, name: str = "") -> Sources:
    """The user's modules that a file imports, directly or through each other. `name` is its own, if any."""
    beside = [] if name else [str(path.resolve().parent)]
    folders = [*beside, *sys.path, os.getcwd()]
    found = find(name, folders) if name else {}
    waiting = [(name, path), *found.items()]
    while waiting:
        module, file = waiting.pop()
        package = module if file.name == "__init__.py" else module.rpartition(".")[0]
        for wanted in _imported_names(file.read_bytes(), package):
            top = wanted.partition(".")[0]
            if top in sys.stdlib_module_names or top == "dgexp":
                continue
            for other, place in (find(wanted, folders) or _installed_in_place(wanted)).items():
                if other not in found and is_own(place):
                    found[other] = place
                    waiting.append((other, place))
    return {module: file for module, file in found.items() if is_own(file)}


def _installed_in_place(name: str) -> Sources:
    """As `find`, for a project that `pip install --editable` has made importable."""
    top = name.partition(".")[0]
    for finder in sys.meta_path:
        if "editable" in repr(finder).lower() and (spec := finder.find_spec(top, None)) and spec.origin:
            origin = Path(spec.origin)
            return find(name, [str(origin.parents[origin.name == "__init__.py"])])
    return {}
