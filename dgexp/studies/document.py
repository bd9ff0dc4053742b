"""A YAML file whose every value knows its line.

Values stay text until it is known what they are for, so `no`, `1e-3` and `010` mean what was typed.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import yaml

from dgexp.errors import InputError, one_line, unknown
from dgexp.files import read_text

_DEEPEST = 30
_MOST_VALUES = 100_000
_TOO_DEEP = f"this is nested more than {_DEEPEST} deep, or is merged into itself"
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_HINTS = {
    "'\\t'": "indent with spaces, not tabs",
    "mapping values are not allowed": "quote a text that has ': ' in it, and check the indentation",
    "another document": "a study is one document, so remove the second ---",
    "unknown escape": "use single quotes around a text with a backslash",
}


@dataclass(frozen=True)
class Value:
    node: yaml.Node
    file: str
    name: str = ""  # the keys that lead to it

    def error(self, cause: object) -> InputError:
        within = f" ({self.name})" if self.name else ""
        line = f", line {self.node.start_mark.line + 1}" if self.node.start_mark else ""
        return InputError(f"{self.file}{line}{within}: {cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this place to an error from code that knows none."""
        try:
            yield
        except InputError as error:
            raise self.error(one_line(error)) from error

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    @property
    def is_list(self) -> bool:
        return isinstance(self.node, yaml.SequenceNode)

    @property
    def is_empty(self) -> bool:
        return self.node.tag.endswith(":null")

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode):
            raise self.error("this must be a text; put quotes around one that has ': ' or starts with [ or {")
        return "" if self.is_empty else str(self.node.value).strip()

    def number(self) -> float:
        text = self.text()
        try:
            return float(text)
        except ValueError:
            raise self.error(f"this must be a number, not {text!r}") from None

    @property
    def is_flag(self) -> bool:
        return not self.is_list and self.text().lower() in _FLAGS

    def flag(self) -> bool:
        if not self.is_flag:
            raise self.error("this must be true or false")
        return _FLAGS[self.text().lower()]

    def choice(self, kind: str, allowed: Collection[str]) -> str:
        if self.text() not in allowed:
            raise self.error(unknown(kind, self.text(), allowed))
        return self.text()

    def items(self) -> list["Value"]:
        """Those of a list. A single item needs no list around it."""
        if not self.is_list:
            return [] if self.is_empty else [self]
        return [Value(node, self.file, self.name) for node in self.node.value]

    def names(self) -> tuple[str, ...]:
        """From [a, b], or from a,b as on the command line."""
        return tuple(part.strip() for item in self.items() for part in item.text().split(",") if part.strip())

    def entries(self, allowed: Collection[str] | None = None) -> dict[str, "Value"]:
        """Those of a mapping."""
        if self.is_empty:
            return {}
        if not self.is_mapping:
            keys = f", with keys among {', '.join(allowed)}" if allowed else ""
            raise self.error(f"this must have the form KEY: VALUE{keys}")
        merged: dict[str, Value] = {}
        own: dict[str, Value] = {}
        for key_node, node in self.node.value:
            place = Value(key_node, self.file, self.name)
            key = place.text()
            value = Value(node, self.file, f"{self.name}.{key}".lstrip("."))
            if key == "<<":
                for other in value.items():
                    merged = other.entries(allowed) | merged
            elif key in own:
                raise place.error(f"{key} is given twice, and the first would be lost")
            elif allowed is not None and key not in allowed:
                is_cut_off = value.is_empty and getattr(self.node, "flow_style", False)
                hint = "; a text with a comma needs quotes inside { }" if is_cut_off else ""
                raise place.error(f"{unknown('key', key, allowed)}{hint}")
            else:
                own[key] = value
        return merged | own


def read_document(path: Path, shown: str) -> Value:
    """`shown` is the file's name in messages."""
    text = read_text(path, shown).replace(
        "\u00a0", " "
    )  # Text that was copied from a page has no-break spaces.
    try:
        node = yaml.compose(text, yaml.SafeLoader)
    except RecursionError:
        raise InputError(f"{shown}: {_TOO_DEEP}") from None
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        cause = ", ".join(filter(None, [error.context, error.problem]))
        if error.context_mark and mark and error.context_mark.line != mark.line:
            cause = cause.replace(",", f" from line {error.context_mark.line + 1},", 1)
        cause += "".join(f"; {hint}" for sign, hint in _HINTS.items() if sign in cause)
        raise InputError(f"{shown}, line {mark.line + 1 if mark else 1}: {cause}") from error
    except yaml.YAMLError as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError(f"{shown}, line {line}: this is not text") from error
    if node is None:
        raise InputError(f"{shown} is empty; dgexp new writes a study to start from")
    _require_small(Value(node, shown))
    return Value(node, shown)


def _require_small(document: Value) -> None:
    """An alias counts as all that it stands for, so one that holds itself is too deep."""
    waiting = [(document.node, 0)]
    for _ in range(_MOST_VALUES):
        if not waiting:
            return
        node, depth = waiting.pop()
        if depth > _DEEPEST:
            raise Value(node, document.file).error(_TOO_DEEP)
        if not isinstance(node, yaml.ScalarNode):
            inner = chain.from_iterable(node.value) if isinstance(node, yaml.MappingNode) else node.value
            waiting += [(part, depth + 1) for part in inner]
    raise document.error(f"with its aliases written out, a study may have at most {_MOST_VALUES:,} values")
