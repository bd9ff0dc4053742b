# @package _global_
# Figures 3 and 4: TV deblurring of the baboon after a 7×7 box blur. No noise is added.
#   dgexp run experiment=baboon_deblur
defaults:
  - override /picture: baboon
  - override /method: gonzalez

problem: deblurring
grey: true
psf: box:7
alpha: 0.05
beta: 0.001
steps:
  gonzalez: {tau: 2.5}
