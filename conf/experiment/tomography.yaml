# @package _global_
# Beyond the paper: tomography from 20 angles. The plain reconstruction is filtered back projection.
#   dgexp run experiment=tomography out=results/tomography && dgexp report results/tomography
defaults:
  - override /picture: phantom

problem: reconstruction
operator: radon:20
noise: 0.002
alpha: 0.0001
beta: 0.00001
tol: 1.0e-4
