"""The Hydra configs, installed as `dgexp.conf`."""
