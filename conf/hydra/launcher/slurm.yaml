# One Slurm array task for each job. Needs the extra: pip install ".[slurm]"
#   dgexp run -m hydra/launcher=slurm hydra.launcher.partition=NAME ...
defaults:
  - submitit_slurm

name: dgexp
timeout_min: 60
cpus_per_task: 1
mem_gb: 4
array_parallelism: 64
