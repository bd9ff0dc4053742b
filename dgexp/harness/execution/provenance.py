"""Where a run came from, without saying who ran it or in which folder."""

import json
import os
import platform
import subprocess
import sys
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from dgexp.files import without_home
from dgexp.runtime.machine_code import PROCESSOR
from dgexp.runtime.threads import thread_count
from dgexp.version import VERSION

_PACKAGES = ("numpy", "scipy", "llvmlite", "pandas", "scikit-image", "pillow", "hydra-core")


def _commit() -> str | None:
    """The commit of dgexp itself: its checkout's, or the one that pip installed from."""
    root = Path(__file__).parents[3]
    try:
        if (root / ".git").exists():
            line = ["git", "--no-optional-locks", "-C", str(root)]
            head = subprocess.check_output([*line, "rev-parse", "HEAD"], text=True, stderr=subprocess.DEVNULL)
            changes = subprocess.check_output([*line, "status", "--porcelain", "dgexp", "conf"])
            return head.strip() + ("+changes" if changes else "")
        origin = json.loads(metadata.distribution("dgexp").read_text("direct_url.json") or "{}")
        return origin.get("vcs_info", {}).get("commit_id")
    except (OSError, subprocess.CalledProcessError, metadata.PackageNotFoundError):
        return None


def processor() -> str:
    if sys.platform == "darwin":
        return subprocess.getoutput("/usr/sbin/sysctl -n machdep.cpu.brand_string")
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    # ARM's cores have no name there, but LLVM knows them.
    return next(names, None) or f"{platform.processor() or platform.machine()} ({PROCESSOR})"


@cache
def environment() -> dict[str, Any]:
    versions = {name: metadata.version(name) for name in _PACKAGES}
    return {
        "versions": {"dgexp": VERSION, "python": platform.python_version(), **versions},
        "commit": _commit(),
        "processor": processor(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def provenance(command: str, seed: int) -> dict[str, Any]:
    return {
        "command": command,
        "seed": seed,
        "threads": thread_count(),
        "created": datetime.now(UTC).isoformat(),
        **environment(),
    }


def scrubbed(message: str) -> str:
    """An error's text without the folders of this machine."""
    for folder, name in ((sys.prefix, "<python>"), (os.getcwd(), ".")):
        if len(folder) > 1:
            message = message.replace(folder, name)
    return without_home(message)
