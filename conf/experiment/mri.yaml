# @package _global_
# Beyond the paper: MRI from a quarter of the Fourier samples. The plain reconstruction fills the rest with zeros.
#   dgexp run experiment=mri out=results/mri && dgexp report results/mri
defaults:
  - override /picture: phantom

problem: reconstruction
operator: fourier:0.25
noise: 0.01
alpha: 0.003
beta: 0.00001
tol: 1.0e-4
