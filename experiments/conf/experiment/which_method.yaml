# @package _global_
# Every method, with τ over five decades, on five small problems.
#   dgexp run -m --config-dir experiments/conf experiment=which_method
defaults:
  - /case: denoising
  - _self_

max_steps: 400
tol: 1.0e-4

hydra:
  sweeper:
    params:
      case: denoising,deblurring,inpainting,colour,tvp
      method: euler,gonzalez,mean_value,itoh_abe,lagged_diffusivity,momentum_sor,lbfgsb
      tau: 0.001,0.01,0.03,0.1,0.3,1,3,10,100
