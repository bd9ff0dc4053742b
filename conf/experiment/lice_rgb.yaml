# @package _global_
# Figures 7 and 8: colour denoising with values from 0 to 255, by ten Gonzalez steps.
#   dgexp run experiment=lice_rgb
#   dgexp run experiment=lice_rgb image=noisy_photo.jpg degrade=false
defaults:
  - override /picture: coffee
  - override /method: gonzalez

problem: denoising
scale: 255
noise: 0.1
alpha: 100
beta: 1
max_steps: 10
tol: 0
steps:
  gonzalez: {tau: 0.2}
