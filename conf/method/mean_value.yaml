name: mean_value
rtol: 1.0e-8
