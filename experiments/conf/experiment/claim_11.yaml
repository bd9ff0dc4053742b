# @package _global_
# Does lagged diffusivity ever raise a non-convex energy? p = 1 is the convex control.
#   dgexp run -m --config-dir experiments/conf experiment=claim_11
defaults:
  - override /picture: bricks
  - override /method: lagged_diffusivity

picture:
  size: [48, 64]
grey: true
noise: 0.1
max_steps: 40
tol: 0

hydra:
  sweeper:
    params:
      p: 0.05,0.2,0.5,0.8,1
      alpha: 0.02,0.5
      beta: 1e-6,1e-3
      start: data,random
      method.rtol: 0.5,1e-2,1e-10
      method.warm_start: true,false
