# The keys, their types and their defaults are in dgexp/harness/config/keys.py; docs/experiments.md explains them.
defaults:
  - dgexp_keys
  - _self_
  - picture: baboon
  - penalty: tv
  - fit: l2
  - method: default
  - experiment: custom
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# The store keeps each run's resolved config, so Hydra's own folders and logs would only repeat it.
hydra:
  output_subdir: null
  run:
    dir: ${out}
  sweep:
    dir: ${out}
    subdir: ""
  job:
    name: dgexp
  help:
    app_name: dgexp run
    header: |
      dgexp run [-m] [--dry-run] [--config-dir DIR] [--cfg job] KEY=VALUE...

      Run one job, or with -m a sweep, and keep the results in the store `out`. For example:
        dgexp run -m experiment=baboon_denoise method=euler,gonzalez tau=0.1,2.5 max_steps=50
        dgexp run -m 'image=photos/*.png' noise=0.1 method=gonzalez,mine.py:HeavyBall 'tau=logspace(0.01,10,7)'
      --dry-run lists the jobs, and runs none.
    footer: Use --hydra-help for Hydra's own flags.
