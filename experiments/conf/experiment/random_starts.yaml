# @package _global_
# TV^p by adaptive Itoh–Abe from 10 random starts, with the paper's two values of α.
#   dgexp run -m --config-dir experiments/conf experiment=random_starts
defaults:
  - override /picture: bricks
  - override /method: itoh_abe

picture:
  size: [120, 160]
grey: true
noise: 0.05
beta: 0.0001
start: random
tau: 1.0
step_rule: double_or_halve
max_steps: 1000
tol: 1.0e-5

hydra:
  sweeper:
    params:
      p: 0.2,0.4,0.6,0.8,1
      alpha: 0.05,0.5
      seed: range(10)
