"""What of Hydra's is refused here, and its errors in one line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from importlib.resources import files
from pathlib import Path
from typing import Any

from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from dgexp.errors import InputError, unknown
from dgexp.harness.config.keys import KEYS

_ONLY_GRIDS = "dgexp sweeps over grids, and supports no other sweeper; a study can tune(low,high) a weight"
_OUR_FOLDERS = {"run.dir": "${out}", "sweep.dir": "${out}", "sweep.subdir": "", "output_subdir": None}


def require_unshadowed(folder: Path) -> None:
    """Hydra would silently prefer the packaged file."""
    if not folder.is_dir():
        raise InputError(f"--config-dir {folder}: no such folder")
    packaged = Path(str(files("dgexp.conf")))
    for path in folder.glob("*/*.yaml"):
        twin = packaged / path.relative_to(folder)
        if twin.exists() and not twin.samefile(path):
            raise InputError(f"{path} has the name of a packaged config and would be ignored; rename it")


@contextmanager
def explaining() -> Iterator[None]:
    """Turn Hydra's errors into one line."""
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if group == "hydra/sweeper":
            raise InputError(_ONLY_GRIDS) from error
        if "submitit" in name:
            raise InputError('this launcher needs the extra "slurm": pip install ".[slurm]"') from error
        if error.options:
            raise unknown(group, name, error.options) from error
        raise InputError(str(error).splitlines()[0]) from error
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        text = f"{error} {error.__cause__ or ''}"
        if "Key 'experiment' not in" in text:
            raise InputError("an experiment file must begin with the line: # @package _global_") from error
        if match := re.search(r"Could not override '([^']+)'|Key '([^']+)' (?:is )?not in", text):
            raise unknown("key", match[1] or match[2], ["experiment", *KEYS]) from error
        lines = [line for line in text.splitlines() if not re.match(r"\s*(reference|object)_type=", line)]
        raise InputError(" ".join(" ".join(lines).split())) from error


def require_our_ways(hydra: DictConfig) -> None:
    if "basic_sweeper" not in hydra.sweeper._target_:
        raise InputError(_ONLY_GRIDS)
    if hydra.job.chdir:
        raise InputError("hydra.job.chdir is not supported, since a run names its files from here")
    for key, ours in _OUR_FOLDERS.items():
        *groups, name = key.split(".")
        group: Any = reduce(getattr, groups, hydra)
        if group._get_node(name)._value() != ours:  # noqa: SLF001
            raise InputError(f"hydra.{key} is not supported, since all runs go into one store; set out=DIR")
