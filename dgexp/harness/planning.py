"""From a command line to checked jobs, before any of them runs."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from typing import Any, cast

from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf

from dgexp.errors import InputError
from dgexp.files import without_home
from dgexp.harness.config.canonical import canonicalise
from dgexp.harness.config.config_files import TextSource
from dgexp.harness.config.hydra_limits import explaining, require_our_ways, require_unshadowed
from dgexp.harness.config.keys import KEYS, Role, has_role
from dgexp.harness.config.overrides import (
    OPTIONS,
    as_hydra,
    expand,
    key_of,
    literal,
    quoted,
    require_few,
    shell_line,
)
from dgexp.harness.config.settings import Settings
from dgexp.harness.job import Job
from dgexp.harness.suitability import objection
from dgexp.harness.usercode import sources

_PLAIN = {"method": "euler", "penalty": "tv", "fit": "l2"}  # of each group, a config without options


@dataclass(frozen=True)
class Launcher:
    """Where the jobs of a sweep run. By default that is in this process, one after another."""

    workers: int = 0  # processes on this machine; −1 for one on each core
    submitit: dict[str, Any] | None = None  # its options, and its `cluster`
    through_hydra: Callable[[list[Job], Callable[[Job], Any]], list[Any]] | None = None


@contextmanager
def planner(config_dir: str | None = None, config_name: str = "config") -> Iterator["Planner"]:
    """Hydra, set up on our configs and the user's."""
    version.setbase("1.3")
    sources.forget()
    import_module("dgexp.conf")  # which gives Hydra our schema
    search_path = create_config_search_path("pkg://dgexp.conf")
    if config_dir is not None:
        require_unshadowed(Path(config_dir))
        SourcesRegistry.instance().register(TextSource)
        search_path.prepend("command-line", f"text://{Path(config_dir).resolve()}", SearchPathQuery("schema"))
    users_hydra = GlobalHydra.instance().hydra
    users_config = HydraConfig.instance().cfg
    GlobalHydra.instance().clear()
    try:
        hydra = Hydra.create_main_hydra2("dgexp", search_path)
        OmegaConf.register_new_resolver("now", datetime.now().strftime, replace=True)  # one for all jobs
        yield Planner(hydra, config_name, config_dir)
    finally:
        setup_globals()
        GlobalHydra.instance().hydra = users_hydra
        HydraConfig.instance().cfg = users_config


class Planner:
    def __init__(self, hydra: Hydra, config_name: str, config_dir: str | None) -> None:
        self.hydra = hydra
        self.config_name = config_name
        self.parser = OverridesParser.create(config_loader=hydra.config_loader)
        self._parsed: Callable[[str], Override] = cache(self.parser.parse_override)
        self._is_group = cache(cast(ConfigLoaderImpl, hydra.config_loader).repository.group_exists)
        self._flags = [] if config_dir is None else ["--config-dir", config_dir]
        self._flags += [] if config_name == "config" else ["--config-name", config_name]
        self._composed: dict[tuple[str, ...], DictConfig] = {}
        self._last: dict[tuple[str, ...], tuple[list[str], DictConfig]] = {}
        self.warnings: dict[str, None] = {}  # about the lines planned so far, each once
        self.used: set[str] = set()  # the keys that have an effect on some job of those lines
        self.dropped: dict[str, str] = {}  # those that should change a job's answer, and why they do not

    def compose(self, overrides: list[str]) -> DictConfig:
        """It is slow, so each choice of groups is composed once."""
        if tuple(overrides) not in self._composed:
            with explaining():
                config = self.hydra.compose_config(self.config_name, overrides, None, from_shell=True)  # type: ignore[arg-type]
            require_our_ways(config.hydra)
            self._composed[tuple(overrides)] = config
        return self._composed[tuple(overrides)]

    def jobs(
        self, typed: list[str], multirun: bool = True, meant: Collection[str] | None = None
    ) -> list[Job]:
        """The jobs of a command line. Two that mean the same, as τ does for L-BFGS-B, are one.

        Only the keys that are `meant` for these jobs must have an effect on them. By default all are.
        """
        overrides = [as_hydra(override) for override in typed]
        with explaining():
            lines = self._sweep(overrides)
            if not multirun and self.compose(self._choices(lines[0])).hydra.mode != RunMode.MULTIRUN:
                swept, lines = lines, expand(overrides, self.parser)
                if len(lines) > 1:
                    raise InputError(
                        f"this is a sweep of {len(lines)} jobs; add -m, or put quotes inside the value"
                    )
                if set(swept[0]) != set(lines[0]):
                    self.warnings["the config declares a sweep, which is left out; add -m to run it"] = None
            planned = [self._job(line, number) for number, line in enumerate(lines)]
        self._name_idle_keys(
            lines, [{k: why for k, why in idle.items() if meant is None or k in meant} for _, idle in planned]
        )
        self._check_methods([job for job, _ in planned])
        distinct: dict[tuple[str, str], Job] = {}
        for job, _ in planned:
            distinct.setdefault((job.config_id, job.settings.out), job)
        return list(distinct.values())

    def overrides_for(self, config: DictConfig) -> list[str]:
        """The words that turn our defaults into a config that the user has composed."""
        own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        with explaining():
            values = cast(dict[str, Any], OmegaConf.to_container(own, resolve=True, throw_on_missing=True))
        groups = [
            f"{group}={quoted(values[group]['name'])}"
            for group in _PLAIN
            if values.get(group, {}).get("name")
        ]
        picture = values.get("picture", {}).get("name")
        groups += (
            [f"picture={picture}"] if (files("dgexp.conf") / f"picture/{picture}.yaml").is_file() else []
        )
        groups = [
            word
            for word in groups
            if word not in ("method=default", "penalty=tv", "fit=l2", "picture=baboon")
        ]
        chosen = [part for word in map(as_hydra, groups) for part in self._with_own_class(word)]
        choices = self._choices(chosen)
        usual = self._values(choices, [word for word in chosen if word not in choices])
        self.used |= set(KEYS)  # An experiment's own keys come as words too, and may be idle.
        return groups + list(_differences(values, usual))

    def require_effects(self) -> None:
        """Refuse a key that should change the answer, and that no job uses."""
        for key in self.dropped.keys() - self.used:
            raise InputError(self.dropped[key])

    def launcher(self, job: Job) -> Launcher:
        """The one that a job's overrides choose."""
        config = self.compose(self._choices(list(job.overrides)))
        hydra = config.hydra
        kind = str(hydra.launcher._target_).rpartition(".")[2]
        set_options = {key_of(o).removeprefix("hydra.launcher.") for o in job.overrides if "launcher." in o}
        # Only Hydra's own machinery knows these, and it takes longer than a small run.
        has_extras = hydra.callbacks or hydra.job.env_set or hydra.verbose
        has_extras = has_extras or hydra.runtime.choices["hydra/job_logging"] != "none"
        if "submitit_folder" in hydra.launcher:
            if has_extras:
                raise InputError("hydra.callbacks, env_set and logging are not supported with submitit")
            options = cast(dict[str, Any], OmegaConf.to_container(hydra.launcher))
            names = options.keys() - {"_target_"} - ({"submitit_folder"} - set_options)
            options = {name: _resolved(config, f"hydra.launcher.{name}") for name in names}
            return Launcher(submitit=options | {"cluster": "slurm" if kind == "SlurmLauncher" else "local"})
        if kind == "BasicLauncher" and not has_extras:
            return Launcher()
        if kind == "JoblibLauncher" and not has_extras and set_options <= {"n_jobs"}:
            return Launcher(workers=hydra.launcher.n_jobs)
        return Launcher(through_hydra=partial(self._launch, config))

    def _launch(self, config: DictConfig, jobs: list[Job], task: Callable[[Job], Any]) -> list[Any]:
        config = deepcopy(config)
        config.hydra.overrides.task = []  # The launcher adds each job's own overrides to these.
        config.out = jobs[0].settings.out.replace("${", r"\${")
        callbacks = Callbacks(config)
        context = HydraContext(config_loader=self.hydra.config_loader, callbacks=callbacks)
        with explaining():
            launcher = Plugins.instance().instantiate_launcher(
                hydra_context=context, task_function=partial(_numbered, task, jobs), config=config
            )
        callbacks.on_multirun_start(config=config, config_name=self.config_name)
        outcomes = [done.return_value for done in launcher.launch([job.overrides for job in jobs], 0)]
        callbacks.on_multirun_end(config=config, config_name=self.config_name)
        return outcomes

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

    def _name_idle_keys(self, lines: list[list[str]], idle: list[dict[str, str]]) -> None:
        typed = {key_of(word) for word in lines[0]}
        swept = {key_of(word).partition(".")[0] for word in {*lines[0]} - {*lines[-1]}}
        typed |= {key.partition(".")[0] for key in typed}
        reasons = {key: reason for keys in idle for key, reason in keys.items()}
        everywhere = reasons.keys() & set.intersection(*map(set, idle))
        self.used |= typed - everywhere
        for key, reason in reasons.items():
            if key in everywhere and key.startswith(OPTIONS):
                raise InputError(f"{key.replace('step_options', 'step_rule')} has no effect {reason}")
            # Methods without a τ belong in any comparison.
            if key in everywhere or key not in ("tau", "step_rule", "step_options"):
                self.warnings[f"{key} has no effect {reason}"] = None
            is_fixed = key not in swept or (key in KEYS and KEYS[key].owner == "penalty")
            if key in everywhere & typed and is_fixed and has_role(key, Role.DATA, Role.ENERGY):
                self.dropped[key] = f"{key} has no effect {reason}; leave it out"

    def _sweep(self, overrides: list[str]) -> list[list[str]]:
        """Hydra drops the sweeps that experiments declare if it sweeps over them, so each goes alone."""
        chosen = [override for override in overrides if key_of(override) == "experiment"]
        others = [override for override in overrides if override not in chosen]
        lines = []
        for experiment in expand(chosen, self.parser):
            sweep = []
            # No packaged experiment declares a sweep.
            if self._flags or any(key_of(override).startswith("hydra") for override in others):
                fixed = [override for override in others if key_of(override).startswith("hydra")]
                declared = self.compose(experiment + fixed).hydra.sweeper.get("params") or {}
                sweep = [as_hydra(f"{key}={value}") for key, value in declared.items()]
            lines += expand([*experiment, *sweep, *others], self.parser)
            require_few(len(lines))
        return lines

    def _choices(self, typed: list[str]) -> list[str]:
        """The overrides that Hydra must compose, as those of single values it need not."""
        return [
            text
            for override in typed
            for text in self._with_own_class(override)
            if key_of(text).startswith("hydra")
            or (self._is_group(self._parsed(text).key_or_group) and not self._is_table(text))
        ]

    def _is_table(self, text: str) -> bool:
        return isinstance(self._parsed(text).value(), dict)

    def _values(self, choices: list[str], overrides: list[str]) -> dict[str, Any]:
        """The resolved config. Copying one is slow, so that of the last job takes the values that differ."""
        kind = (*choices, *map(key_of, overrides))
        before, config = self._last.get(kind, ([], None))
        changed = [text for text in overrides if text not in before]
        groups = {key_of(text).partition(".")[0] for text in changed}
        if config is None or any(
            (re.match(r"~|\+(?!\+)", text) or self._is_table(text))
            and key_of(text).partition(".")[0] in groups
            for text in overrides
        ):
            whole = self.compose(choices)
            config = deepcopy(OmegaConf.masked_copy(whole, [str(key) for key in whole if key != "hydra"]))
            OmegaConf.set_struct(config, True)
            changed = overrides
        ConfigLoaderImpl._apply_overrides_to_config([*map(self._parsed, changed)], config)  # noqa: SLF001
        self._last[kind] = overrides, config
        return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))

    def _job(self, typed: list[str], number: int) -> tuple[Job, dict[str, str]]:
        """A job, and the keys that the user set in vain."""
        line = [part for override in typed for part in self._with_own_class(override)]
        choices = self._choices(typed)
        whole = self.compose(choices)
        whole.hydra.job.num = number
        HydraConfig.instance().cfg = cast(Any, whole)  # for ${hydra:...}
        values = self._values(choices, [text for text in line if text not in choices])
        settings = Settings.checked(deepcopy(values))
        idle = canonicalise(settings)
        experiment = str(whole.hydra.runtime.choices.get("experiment") or "custom")

        given = {key for override in typed for key in (key_of(override), key_of(override).partition(".")[0])}
        if self._flags and not (files("dgexp.conf") / f"experiment/{experiment}.yaml").is_file():
            usual = vars(Settings()) | {"picture": OmegaConf.to_container(self.compose([]).picture)}
            given |= {key for key in idle if values.get(key) != usual.get(key, 0)}
            given -= {"picture"} if settings.image and "picture" not in map(key_of, typed) else set()
        words = [_spelt(word, values) for word in typed if _is_repeated(key_of(word), idle)]
        command = shell_line(["dgexp", "run", *map(without_home, [*self._flags, *words])])
        job = Job(experiment, settings, tuple(line), command, values.get("seed", 0))
        return job, {key: reason for key, reason in idle.items() if key in given}

    def _with_own_class(self, override: str) -> list[str]:
        """`method=FILE.py:CLASS` names no config. It takes one that has no options, and renames it."""
        if (group := key_of(override)) in _PLAIN:
            value = self._parsed(override).value()
            if isinstance(name := getattr(value, "text", value), str) and ":" in name:
                return [f"{group}={_PLAIN[group]}", f"{group}.name={quoted(name)}"]
        return [override]


def _differences(values: dict[str, Any], usual: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _differences(value, usual.get(key) or {}, f"{prefix}{key}.")
        elif key not in usual or value != usual[key]:
            yield f"{'++' if prefix.startswith('steps.') else ''}{prefix}{key}={literal(value)}"


def _numbered(task: Callable[[Job], Any], jobs: list[Job], config: DictConfig) -> Any:
    return task(jobs[HydraConfig.get().job.num])


def _resolved(config: DictConfig, key: str) -> Any:
    value = OmegaConf.select(config, key)
    return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value


def _is_repeated(key: str, idle: dict[str, str]) -> bool:
    """Whether a key belongs in the command that repeats a run. One that is idle would be refused there."""
    is_idle = key in idle or key.partition(".")[0] in idle
    if key.startswith("hydra") or (is_idle and not has_role(key, Role.SEED)):
        return False
    return key not in ("out", "force")


def _spelt(override: str, values: dict[str, Any]) -> str:
    """As the command line takes it, and with the value that an interpolation had."""
    key, equals, text = override.partition("=")
    if re.search(r"(?<!\\)\$\{", text):
        value: Any = values
        for name in key_of(key).split("."):
            value = value.get(name)
        text = literal(value)
    if key_of(key).startswith(OPTIONS):
        key = key.removeprefix("++").replace("step_options.", "step_rule.")
    return key + equals + (text if text.startswith("'") else text.replace("\\:", ":"))
