# The small study that `make platforms` runs on each system.
title: Every kind of method finds the same minimum
common: picture=cameraman picture.size=[24,32] grey=true noise=0.1 alpha=0.1 beta=1e-2 tol=1e-7 max_steps=2000
runs:
  - method=euler tau=0.1
  - method=gonzalez,mean_value,itoh_abe,fista tau=0.5
  - method=momentum_sor,multilevel,lbfgsb
tables:
  work: {by: [method], columns: [method, final_energy, steps]}
figures:
  curves: {x: step, y: relative_gap}
claims:
  - text: All methods converge to one picture.
    check: checks.py:agree
