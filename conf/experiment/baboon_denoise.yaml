# @package _global_
# Figures 1 and 2: TV denoising of the baboon. No noise is added.
#   dgexp run experiment=baboon_denoise
defaults:
  - override /picture: baboon_256
  - override /method: gonzalez

problem: denoising
grey: true
alpha: 0.05
beta: 0.001
steps:
  gonzalez: {tau: 2.5}
