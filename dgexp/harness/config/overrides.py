"""Hydra's override syntax: quoting file names as people type them, and expanding sweeps."""

import glob
import math
import os
import re
import shlex
import sys
from itertools import islice
from pathlib import Path

import numpy as np
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from dgexp.errors import InputError, encodable
from dgexp.harness.config.arrays import is_array_file
from dgexp.harness.config.keys import KEYS, declared
from dgexp.pictures.reading import is_picture

OPTIONS = tuple(f"{name}." for name, key in KEYS.items() if key.has_options and name != "picture")
"""The groups that take any option, since a class or a function says which there are."""

MOST_JOBS = 100_000  # in a sweep or a study
_SAFE = re.compile(r"[A-Za-z/.][\w./:+-]*", re.ASCII)


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def takes_path(name: str) -> bool:
    """Whether any value of a key is read as a file's name, and not as Hydra's syntax."""
    key = declared(name)
    return key is not None and (
        key.is_file is not None or (key.is_code and (name == "energy" or "." in name))
    )


def quoted(text: str) -> str:
    """A value that Hydra reads back as this very text."""
    if (
        _SAFE.fullmatch(text)
        and text.lower() not in ("true", "false", "null", "inf", "nan")
        and text[-1] != "."
    ):
        return text
    literal = re.sub(r"(\\*)\$\{", lambda match: 2 * match[1] + r"\${", text)
    return QuotedString(literal, Quote.single).with_quotes()


def literal(value: object) -> str:
    """One value, which is never read as a sweep."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(literal, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{literal(item)}" for key, item in value.items()) + "}"
    return quoted(value) if isinstance(value, str) else "null" if value is None else repr(value).lower()


def _exists(name: str) -> bool:
    try:
        return Path(name).expanduser().exists()
    except (OSError, RuntimeError):
        return False


def _names(value: str) -> list[str]:
    """Cut at commas, except those inside the name of a file that exists."""
    pieces = value.split(",")
    names = []
    while pieces:
        count = next((n for n in range(len(pieces), 1, -1) if _exists(",".join(pieces[:n]))), 1)
        names.append(",".join(pieces[:count]))
        del pieces[:count]
    return names


def _pictures(name: str) -> list[str]:
    """The files that a folder or a pattern stands for. A file's own name is never a pattern."""
    path = os.path.expanduser(name)
    if os.path.isdir(path):
        found = glob.glob(os.path.join(glob.escape(path), "*"))
    elif not _exists(name) and re.search(r"[*?]|\[.+\]", name):
        found = glob.glob(path, recursive=True)
    else:
        return [name]
    if not (pictures := sorted(filter(is_picture, found))):
        raise InputError(f"image={name} matches no picture")
    return pictures


def file_values(key: str, names: list[str]) -> str:
    """File names as the values of a Hydra sweep."""
    if key == "image":
        names = [picture for name in names for picture in _pictures(name)]
    names = [os.path.expanduser(name) if name[:2] == "~/" else name for name in names]
    # As in clean=null,truth.png, where it means no file.
    return ",".join(n if n == "null" and len(names) > 1 and not _exists(n) else quoted(n) for n in names)


def require_few(jobs: float) -> None:
    if jobs > MOST_JOBS:
        raise InputError(f"this makes more than {MOST_JOBS:,} jobs, which is the limit; sweep fewer values")


def _values(sweep: Override) -> list[str]:
    values = list(islice(sweep.sweep_string_iterator(), MOST_JOBS + 1))
    require_few(len(values))
    return values


def _logspace(match: re.Match[str]) -> str:
    try:
        first, last, count = map(float, match[1].split(","))
        require_few(count)
        if min(first, last, count) > 0 and count.is_integer() and math.isfinite(first + last):
            return ",".join(f"{value:.12g}" for value in np.geomspace(first, last, int(count)))
    except InputError:
        raise
    except ValueError:
        pass
    raise InputError(
        f"{match[0]} must be logspace(first,last,count), with the end values themselves, both > 0"
    )


def as_hydra(override: str) -> str:
    """Quote a file name that Hydra would misread, spell out our sweeps, and let any option be set."""
    key, equals, value = override.partition("=")
    if not equals and not key.startswith("~"):
        raise InputError(f"{override!r} is not an override; write KEY=VALUE")
    if re.match(r"\s*tune\s*\(", value):
        raise InputError(f"{override} needs a study, which names the training images; see dgexp new")
    key = re.sub(r"^\+*step_rule\.", "step_options.", key)  # The key step_rule itself holds a text.
    is_class = key in KEYS and KEYS[key].is_code and not KEYS[key].holds_list and ":" in value
    is_map = key.startswith(OPTIONS) and is_array_file(value)
    if value and (takes_path(key) or is_class or is_map):
        hydra_syntax = value == "null" or value[0] in "'\"" or "${" in value or value.startswith("choice(")
        found = [*map(_exists, _names(value))]
        if all(found) or (",'" not in value and (any(found) or not hydra_syntax)):
            value = file_values(key, [value] if key == "out" else _names(value))
    elif key == "bounds":
        value = value.replace("None", "null")
    elif not value.startswith("'"):
        value = re.sub(r"logspace\(([^()]*)\)", _logspace, value)
    value = re.sub(r"(?<=['\"])~(?=/)|(?<=[\[,])~(?=/)", lambda _: os.path.expanduser("~"), value)
    if key.startswith(OPTIONS) and not takes_path(key):
        key = f"++{key}"
    return f"{key}{equals}{value}"


def shell_line(words: list[str]) -> str:
    """As `shlex.join`, but with the bytes of a name that is not UTF-8 spelt as the shell reads them."""
    if sys.platform == "win32":  # Both of its shells take double quotes.
        return " ".join(
            w if re.fullmatch(r"[\w./:=+-]+", w) else '"' + w.replace('"', '""') + '"' for w in words
        )
    return re.sub("[\udc80-\udcff]", lambda mark: f"'$'{encodable(mark[0])}''", shlex.join(words))


def _with_ranges_listed(override: str, parser: OverridesParser) -> str:
    """Hydra sorts a range by turning its ends round, which gives other values. So it gets their list."""
    key, _, value = override.partition("=")
    if not re.match(r"\s*(\w+\s*\(\s*)*(sort|shuffle)\s*\(", value):
        return override

    def listed(match: re.Match[str]) -> str:
        values = _values(parser.parse_overrides([f"x={match[0]}"])[0])
        if not values:
            raise InputError(f"{override} has no values to sweep {key_of(override)} over")
        return f"choice({','.join(values)})"

    return key + "=" + re.sub(r"\brange\s*\([^()]*\)", listed, value)


def expand(overrides: list[str], parser: OverridesParser) -> list[list[str]]:
    """One list of overrides for each job of a sweep. Of two overrides of one key, the later counts."""
    parsed = {}
    for override in overrides:
        try:
            parsed[key_of(override)] = parser.parse_overrides([_with_ranges_listed(override, parser)])[0]
        except HydraException as error:
            cause = str(error).splitlines()[0]
            raise InputError(
                f"cannot read the override {override!r} ({cause}); put quotes inside it"
            ) from error
    counts = {key: len(_values(sweep)) for key, sweep in parsed.items() if sweep.is_discrete_sweep()}
    for key in (key for key in counts if counts[key] == 0):
        raise InputError(f"{parsed[key].input_line} has no values to sweep {key} over")
    require_few(math.prod(counts.values()))
    return [list(job) for job in BasicSweeper.split_arguments(list(parsed.values()), None)[0]]
