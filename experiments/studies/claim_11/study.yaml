title: Does lagged diffusivity ever raise a non-convex energy?
about: The paper says so of TV^p, and shows no experiment. The runs with p = 1 are the convex control.

runs:
  - >
    picture=bricks picture.size=[48,64] grey=true noise=0.1 method=lagged_diffusivity max_steps=40 tol=0
    p=0.05,0.2,0.5,0.8,1 alpha=0.02,0.5 beta=1e-6,1e-3 start=data,random
    method.rtol=0.5,1e-2,1e-10 method.warm_start=true,false
quick: picture.size=[12,16] p=0.5,1 alpha=0.5 beta=1e-3 start=data method.rtol=0.5
expect_failures: true

tables:
  claim_11: findings.py:table
figures:
  claim_11: findings.py:draw
claims:
  - text: Lagged diffusivity never raises TV^p if its inner solve starts from the last image.
    check: findings.py:warm_start_is_safe
    figure: claim_11
