"""From a command line to checked jobs, before any of them runs."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from importlib.resources import files
from pathlib import Path
from typing import Any, cast

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from dgexp.errors import InputError, unknown
from dgexp.harness.config.canonical import canonicalise
from dgexp.harness.config.config_files import TextSource
from dgexp.harness.config.overrides import OPTIONS, as_hydra, expand, key_of, quoted, require_few, shell_line
from dgexp.harness.config.settings import PictureSettings, Settings
from dgexp.harness.job import Job, digest
from dgexp.harness.suitability import objection
from dgexp.harness.usercode import sources

_PLAIN = {"method": "euler", "penalty": "tv", "fit": "l2"}
_GROUPS = ("experiment", "method", "penalty", "fit", "picture")


@contextmanager
def planner(config_dir: str | None = None, config_name: str = "config") -> Iterator["Planner"]:
    """Hydra, set up on our configs and the user's."""
    version.setbase("1.3")
    sources.forget()
    ConfigStore.instance().store(name="schema", node=Settings)
    search_path = create_config_search_path("pkg://dgexp.conf")
    if config_dir is not None:
        _require_unshadowed(Path(config_dir))
        SourcesRegistry.instance().register(TextSource)
        search_path.prepend("command-line", f"text://{Path(config_dir).resolve()}", SearchPathQuery("schema"))
    users_hydra = GlobalHydra.instance().hydra
    users_config = HydraConfig.instance().cfg
    GlobalHydra.instance().clear()
    try:
        yield Planner(Hydra.create_main_hydra2("dgexp", search_path), config_name, config_dir)
    finally:
        GlobalHydra.instance().hydra = users_hydra
        HydraConfig.instance().cfg = users_config


def _require_unshadowed(folder: Path) -> None:
    """Hydra would silently prefer the packaged file."""
    if not folder.is_dir():
        raise InputError(f"--config-dir {folder}: no such folder")
    packaged = Path(str(files("dgexp.conf")))
    for path in (path for group in _GROUPS for path in folder.glob(f"{group}/*.yaml")):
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
            keys = [*Settings.__annotations__, *(f"picture.{key}" for key in PictureSettings.__annotations__)]
            raise unknown("key", match[1] or match[2], ["experiment", *keys]) from error
        lines = [line for line in text.splitlines() if not re.match(r"\s*(reference|object)_type=", line)]
        raise InputError(" ".join(" ".join(lines).split())) from error


class Planner:
    def __init__(self, hydra: Hydra, config_name: str, config_dir: str | None) -> None:
        self.hydra = hydra
        self.config_name = config_name
        self.parser = OverridesParser.create(config_loader=hydra.config_loader)
        self._flags = [] if config_dir is None else ["--config-dir", config_dir]
        self._flags += [] if config_name == "config" else ["--config-name", config_name]
        self._composed: dict[tuple[str, ...], tuple[DictConfig, DictConfig]] = {}
        self.warnings: dict[str, None] = {}  # about the lines planned so far, each once

    def compose(self, overrides: list[str], mode: RunMode = RunMode.MULTIRUN) -> DictConfig:
        with explaining():
            return self.hydra.compose_config(self.config_name, overrides, mode, from_shell=True)

    def jobs(self, typed: list[str], multirun: bool = True) -> list[Job]:
        """The jobs of a command line. Two that mean the same, as τ does for L-BFGS-B, are one."""
        overrides = [as_hydra(override) for override in typed]
        with explaining():
            lines = self._sweep(overrides) if multirun else expand(overrides, self.parser)
            if len(lines) > 1 and not multirun:
                raise InputError(
                    f"this is a sweep of {len(lines)} jobs; add -m, or put quotes inside the value"
                )
            if not multirun and (swept := self._sweep(overrides)) != lines and set(swept[0]) != set(lines[0]):
                self.warnings["the config declares a sweep, which is left out; add -m to run it"] = None
            planned = [self._job(line, number) for number, line in enumerate(lines)]
        self._name_idle_keys([idle for _, idle in planned])
        self._check_methods([job for job, _ in planned])
        distinct: dict[tuple[str, str], Job] = {}
        for job, _ in planned:
            distinct.setdefault((digest(job.config()), job.settings.out), job)
        return list(distinct.values())

    def _check_methods(self, jobs: list[Job]) -> None:
        """Refuse a sweep in which a method cannot take its energy.

        A sweep over β or p often crosses the limit of some of its methods. There only those jobs fail.
        """
        objections = [(job, text) for job in jobs if (text := objection(job.settings))]
        for job, text in objections:
            traits = job.settings.traits()
            if len(objections) == len(jobs) or not traits.has_diffusivity or traits.has_bounds:
                raise InputError(text)
            self.warnings[f"some jobs will fail: {text}"] = None

    def _name_idle_keys(self, idle: list[dict[str, str]]) -> None:
        for keys in idle:
            for key, reason in keys.items():
                everywhere = all(key in others for others in idle)
                if everywhere and key.startswith(OPTIONS):
                    raise InputError(f"{key.replace('step_options', 'step_rule')} has no effect {reason}")
                # Methods without a τ belong in any comparison.
                if everywhere or key not in ("tau", "step_rule", "step_options"):
                    self.warnings[f"{key} has no effect {reason}"] = None

    def _sweep(self, overrides: list[str]) -> list[list[str]]:
        """Hydra drops the sweeps that experiments declare if it sweeps over them, so each goes alone."""
        chosen = [override for override in overrides if key_of(override) == "experiment"]
        fixed = [override for override in overrides if key_of(override).startswith("hydra")]
        lines = []
        for experiment in expand(chosen, self.parser):
            declared = self._base(tuple(experiment + fixed))[0].hydra.sweeper.get("params") or {}
            sweep = [as_hydra(f"{key}={value}") for key, value in declared.items()]
            lines += expand([*experiment, *sweep, *(o for o in overrides if o not in chosen)], self.parser)
            require_few(len(lines))
        return lines

    def _base(self, choices: tuple[str, ...]) -> tuple[DictConfig, DictConfig]:
        """The config for these group choices, with and without Hydra's part. Composing is slow."""
        if choices not in self._composed:
            whole = self.compose(list(choices))
            own = deepcopy(whole)
            with open_dict(own):
                del own["hydra"]
            self._composed[choices] = whole, own
        return self._composed[choices]

    def _job(self, typed: list[str], number: int) -> tuple[Job, dict[str, str]]:
        """A job, and the keys that the user set in vain."""
        repository = cast(ConfigLoaderImpl, self.hydra.config_loader).repository
        line = [part for override in typed for part in self._with_own_class(override)]
        parsed = dict(zip(line, self.parser.parse_overrides(line), strict=True))
        choices = tuple(
            text
            for text, override in parsed.items()
            if key_of(text).startswith("hydra")
            or (repository.group_exists(override.key_or_group) and not isinstance(override.value(), dict))
        )
        whole, base = self._base(choices)
        config = deepcopy(base)
        values_only = [parsed[text] for text in line if text not in choices]
        ConfigLoaderImpl._apply_overrides_to_config(values_only, config)  # noqa: SLF001
        whole.hydra.job.num = number
        HydraConfig.instance().cfg = cast(Any, whole)  # for ${hydra:...}
        values = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
        settings = Settings.checked(deepcopy(values))
        idle = canonicalise(settings)
        experiment = str(whole.hydra.runtime.choices.get("experiment") or "custom")

        given = {key for override in typed for key in (key_of(override), key_of(override).partition(".")[0])}
        if self._flags and not (files("dgexp.conf") / f"experiment/{experiment}.yaml").is_file():
            usual = vars(Settings()) | {"picture": OmegaConf.to_container(self._base(())[1].picture)}
            given |= {key for key in idle if values.get(key) != usual.get(key, 0)}
            given -= {"picture"} if settings.image and "picture" not in map(key_of, typed) else set()
        kept = [o for o in typed if not key_of(o).startswith("hydra") and key_of(o) not in ("out", "force")]
        words = [
            re.sub(r"^\+\+(?=(params|method|penalty|fit|step_options)\.)", "", override) for override in kept
        ]
        words = [
            word.replace("\\:", ":") if key_of(word) in (*_PLAIN, "step_rule") else word for word in words
        ]
        words = [word for word in words if not (key_of(word).startswith(OPTIONS) and key_of(word) in idle)]
        words = [re.sub(r"^step_options\.", "step_rule.", word) for word in words]
        command = shell_line(["dgexp", "run", *self._flags, *words])
        job = Job(experiment, settings, tuple(line), command, values["seed"])
        return job, {key: reason for key, reason in idle.items() if key in given}

    def _with_own_class(self, override: str) -> list[str]:
        """`method=FILE.py:CLASS` names no config. It takes one that has no options, and renames it."""
        if (group := key_of(override)) in _PLAIN:
            value = self.parser.parse_overrides([override])[0].value()
            if isinstance(name := getattr(value, "text", value), str) and ":" in name:
                return [f"{group}={_PLAIN[group]}", f"{group}.name={quoted(name)}"]
        return [override]
