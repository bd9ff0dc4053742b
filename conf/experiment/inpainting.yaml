# @package _global_
# Figures 5 and 6: removing writing from a picture on the unit square, by adaptive Itoh–Abe.
#   dgexp run -m experiment=inpainting method=itoh_abe,lagged_diffusivity
defaults:
  - override /picture: cameraman
  - override /method: itoh_abe

problem: inpainting
grey: true
mask: text
spacing: unit_square
alpha: 0.0001
beta: 0.01
max_steps: 42
tol: 0
steps:
  itoh_abe: {tau: 5.0, step_rule: double_or_halve}
