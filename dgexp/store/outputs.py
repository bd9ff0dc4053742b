"""The tables, figures and page in a store's folder. A file that dgexp has not written is never lost.

`.written` has a checksum of each file as dgexp left it. Any other file that is in the way is moved aside.
"""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dgexp.errors import Note
from dgexp.files import replacing, write_text
from dgexp.store.digests import file_digest

_LEDGER = ".written"


class Outputs:
    def __init__(self, root: Path) -> None:
        self.root = root

    def _ledger(self) -> dict[str, str]:
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((self.root / _LEDGER).read_bytes()))
        paths = [*self.root.glob("*.*"), *self.root.glob("tables/*"), *self.root.glob("figures/**/*.*")]
        return {self._name(path): file_digest(path) for path in paths if _is_of_earlier_release(path)}

    def _name(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.root)).as_posix()

    def _is_ours(self, path: Path, ledger: dict[str, str]) -> bool:
        return not path.is_symlink() and path.is_file() and ledger.get(self._name(path)) == file_digest(path)

    def _note(self, ledger: dict[str, str]) -> None:
        write_text(self.root / _LEDGER, json.dumps(ledger, indent=0, sort_keys=True) + "\n")

    @contextmanager
    def writing(self, path: Path) -> Iterator[Path]:
        """As `files.replacing`."""
        ledger = self._ledger()
        if os.path.lexists(path) and not self._is_ours(path, ledger):
            names = (path.with_stem(f"{path.stem}.yours{number or ''}") for number in range(10**6))
            path.rename(aside := next(name for name in names if not os.path.lexists(name)))
            warnings.warn(
                f"{self._name(path)} was not as dgexp writes it, and is kept as {aside.name}",
                Note,
                stacklevel=3,
            )
        with replacing(path) as partial:
            yield partial
        self._note(ledger | {self._name(path): file_digest(path)})

    def write_text(self, name: str, text: str) -> None:
        with self.writing(self.root / name) as partial:
            partial.write_text(text, encoding="utf-8", newline="")

    def remove(self, paths: list[Path]) -> None:
        """Those that are as dgexp left them."""
        ledger = self._ledger()
        if ours := [path for path in paths if self._is_ours(path, ledger)]:
            for path in ours:
                path.unlink()
                del ledger[self._name(path)]
            self._note(ledger)


def _is_of_earlier_release(path: Path) -> bool:
    """A store without `.written` shows by their contents which files are ours."""
    if not path.is_file():
        return False
    if path.suffix == ".png":
        return _is_of_earlier_release(path.with_suffix(".pdf"))
    if path.suffix not in (".html", ".json", ".pdf", ".tex", ".csv", ".md", ".parquet"):
        return False
    data = path.read_bytes()
    match path.name, path.suffix:
        case "report.html", _:
            return b"<footer>" in data and b"dgexp" in data.rpartition(b"<footer>")[2]
        case "study.json", _:
            return b'"format_version"' in data
        case "summary.csv" | "histories.parquet", _:
            return b"run_id" in data
        case _, ".pdf":  # Matplotlib dates a file unless it is told not to.
            return b"Matplotlib" in data and b"/CreationDate" not in data
        case _, ".tex":
            return data.startswith(b"% needs")
    record = path.parents[1] / "study.json"
    is_listed = record.is_file() and json.dumps({"name": path.stem})[1:-1].encode() in record.read_bytes()
    return path.suffix != ".json" and (
        is_listed or path.name == "claims.csv" or _is_of_earlier_release(path.with_suffix(".tex"))
    )
