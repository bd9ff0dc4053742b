"""Reading text, naming files, and writing files so that a crash leaves no part of one."""

import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import webencodings

from dgexp.errors import InputError

Writer = Callable[[Path], AbstractContextManager[Path]]
"""As `replacing`."""


def sync(path: Path) -> None:
    """Push a file to the disk. A full disk may not show before this."""
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


def temporary_name(folder: Path) -> Path:
    return folder / f".{secrets.token_hex(6)}.partial"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, which replaces `path` once it is whole."""
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = temporary_name(path.parent)
    try:
        if path.exists():  # It keeps its mode, and no one else may read it meanwhile.
            partial.touch(0o600)
        yield partial
        sync(partial)
        with suppress(FileNotFoundError):
            shutil.copymode(path, partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to, without making it."""
    try:
        existing = next(place for place in (folder, *folder.parents) if place.exists())
        probe = temporary_name(existing)  # On Windows, `tempfile` would try names here for hours.
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from error


def read_text(path: Path, shown: str) -> str:
    """UTF-8, or what a byte order mark says. `shown` is the file's name in messages."""
    try:
        text = str(webencodings.decode(path.read_bytes(), "utf-8", errors="strict")[0])
    except UnicodeDecodeError:
        text = "\0"
    except OSError as error:
        raise InputError(f"{shown}: {error.strerror}") from error
    if "\0" in text:
        raise InputError(f"{shown} is not in the UTF-8 encoding; save it as that")
    return text


def is_below(path: str | Path, folder: str | Path) -> bool:
    return Path(os.path.abspath(path)).is_relative_to(os.path.abspath(folder))


def portable(path: str | Path, start: str | Path = ".") -> str:
    """The way to a file from `start`; or from `~`, if that way would name the user's home folder."""
    home = os.path.expanduser("~")
    if is_below(path, home) and not is_below(start, home):
        return f"~/{Path(os.path.relpath(path, home)).as_posix()}"
    if os.path.splitdrive(os.path.abspath(path))[0] != os.path.splitdrive(os.path.abspath(start))[0]:
        return Path(path).absolute().as_posix()
    return Path(os.path.relpath(path, start)).as_posix()


def without_home(text: str) -> str:
    """With ~ for the user's home folder, whose path holds their name."""
    home = os.path.expanduser("~")
    if os.path.dirname(home) == home:
        return text
    spellings = {home, os.path.realpath(home), home.replace(os.sep, "/")}
    return re.sub(rf"(?<![\w.~-])(?:{'|'.join(map(re.escape, spellings))})(?![\w.-])", "~", text)
