# What `dgexp reproduce` runs. Each line of `runs` is a sweep: dgexp run -m experiment=NAME LINE.
# --quick adds the overrides `quick` to every line, and --full adds the lines `full_runs`.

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
  full_runs:
    - method=gonzalez picture.size=[3456,5184]
    - method=momentum_sor max_steps=1000 tol=1e-4 picture.size=[3456,5184]

tvp:
  runs:
    - method=itoh_abe method.order=lexicographic p=0.8 alpha=0.05 max_steps=19 start=data,random
    - method=itoh_abe method.order=lexicographic p=0.2 alpha=0.5 max_steps=199 start=data,random
    # The paper gives no β. For claims 9 and 10, one on either side of ours.
    - method=itoh_abe method.order=lexicographic p=0.8 alpha=0.05 max_steps=19 start=data,random beta=1e-3,1e-5
    - method=itoh_abe method.order=lexicographic p=0.2 alpha=0.5 max_steps=199 start=data,random beta=1e-3,1e-5
    # For claim 11, on which the paper shows no experiment.
    - method=lagged_diffusivity p=0.8 alpha=0.05 max_steps=50 start=data,random
    - method=lagged_diffusivity p=0.2 alpha=0.5 max_steps=50 start=data,random
    - method=lagged_diffusivity penalty=dgexp.paper.sigmoid:Sigmoid picture.size=[60,80] max_steps=30
    - method=gonzalez,mean_value,itoh_abe tau=1 step_rule=fixed penalty=dgexp.paper.sigmoid:Sigmoid picture.size=[60,80] max_steps=30
  quick: max_steps=10
