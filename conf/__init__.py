"""Hydra's configs, installed as `dgexp.conf`. Hydra imports this to find them, and so gets their schema."""

from hydra.core.config_store import ConfigStore

from dgexp.harness.config.keys import Keys

ConfigStore.instance().store(name="dgexp_keys", node=Keys)
