# @package _global_
# Figures 9 and 10: non-convex TV^p denoising by adaptive Itoh–Abe.
#   dgexp run -m experiment=tvp start=data,random
#   dgexp run -m experiment=tvp start=data,random p=0.2 alpha=0.5 max_steps=199
defaults:
  - override /picture: bricks
  - override /method: itoh_abe

problem: denoising
grey: true
noise: 0.05
p: 0.8
alpha: 0.05
beta: 0.0001
max_steps: 19
tol: 0
steps:
  itoh_abe: {tau: 1.0, step_rule: double_or_halve}
