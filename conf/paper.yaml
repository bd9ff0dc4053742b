# What `dgexp reproduce` runs. Each line of `runs` is a sweep: dgexp run -m experiment=NAME LINE.
# With --quick or --full, the overrides of that name are added to every line; --full adds `full_runs`.

baboon_denoise:
  runs:
    - method=euler tau=0.5,0.4,0.3,0.2,0.1,0.01,0.001 max_steps=10000 tol=0
    - method=gonzalez tau=2.5 snapshots=[10]
  quick: max_steps=10

baboon_deblur:
  runs:
    - method=euler tau=0.19,0.185,0.18,0.175,0.1,0.01,0.001 max_steps=10000 tol=0
    - method=gonzalez tau=2.5 snapshots=[10]
    - method=gonzalez tau=0.185,0.18,0.175,0.1 tol=0.001
  quick: max_steps=10
  full_runs:
    - method=gonzalez tau=0.01,0.001 tol=0.001 max_steps=100000

inpainting:
  runs:
    - method=itoh_abe method.order=lexicographic
    - method=lagged_diffusivity
  quick: max_steps=10

lice_rgb:
  runs:
    - method=gonzalez
    # The minimiser, to measure how near ten steps come.
    - method=momentum_sor max_steps=1000 tol=1e-4
  quick: picture.size=[128,192]
  full: picture.size=[3456,5184]

tvp:
  runs:
    - method=itoh_abe method.order=lexicographic p=0.8 alpha=0.05 max_steps=19 start=data,random
    - method=itoh_abe method.order=lexicographic p=0.2 alpha=0.5 max_steps=199 start=data,random
    # For claim 11, on which the paper shows no experiment.
    - method=lagged_diffusivity p=0.8 alpha=0.05 max_steps=50 start=data,random
    - method=lagged_diffusivity p=0.2 alpha=0.5 max_steps=50 start=data,random
  quick: max_steps=10
