name: lagged_diffusivity
rtol: 1.0e-6
warm_start: true
