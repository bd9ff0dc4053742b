"""Hydra's override syntax: quoting file names as people type them, and expanding sweeps."""

import os
import re
from pathlib import Path

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from dgexp.errors import InputError

_PATH_KEYS = ("image", "clean", "mask", "psf", "out", "energy", "method.name")
_SAFE = re.compile(r"[A-Za-z/.][\w./:+-]*", re.ASCII)


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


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


def _exists(name: str) -> bool:
    try:
        return Path(name).expanduser().exists()
    except (OSError, RuntimeError):
        return False


def _names(value: str) -> list[str]:
    """Cut at commas, except those inside the name of a file that exists."""
    pieces, names = value.split(","), []
    while pieces:
        count = next((n for n in range(len(pieces), 1, -1) if _exists(",".join(pieces[:n]))), 1)
        names.append(",".join(pieces[:count]))
        del pieces[:count]
    return names


def as_hydra(override: str) -> str:
    """Quote a file name that Hydra would misread, and let options be set that no config lists."""
    key, equals, value = override.partition("=")
    if not equals and not key.startswith("~"):
        raise InputError(f"{override!r} is not an override; write KEY=VALUE")
    if key in _PATH_KEYS and value:
        hydra_syntax = value == "null" or value[0] in "'\"" or "${" in value or value.startswith("choice(")
        if any(map(_exists, _names(value))) or not hydra_syntax:
            names = [value] if key == "out" else _names(value)
            value = ",".join(
                quoted(os.path.relpath(Path(name).expanduser()) if name[:2] == "~/" else name)
                for name in names
            )
    if key.startswith(("params.", "method.")) and key != "method.name":
        key = f"++{key}"
    return f"{key}{equals}{value}"


def expand(overrides: list[str], parser: OverridesParser) -> list[list[str]]:
    """One list of overrides for each job of a sweep. Of two overrides of one key, the later counts."""
    parsed = {}
    for override in overrides:
        try:
            parsed[key_of(override)] = parser.parse_overrides([override])[0]
        except HydraException as error:
            cause = str(error).splitlines()[0]
            raise InputError(
                f"cannot read the override {override!r} ({cause}); put quotes inside it"
            ) from error
    return [list(job) for job in BasicSweeper.split_arguments(list(parsed.values()), None)[0]]
