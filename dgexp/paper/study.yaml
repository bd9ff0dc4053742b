# The paper as a study: what `dgexp reproduce` runs and writes. The experiments are in conf/experiment.
title: Discrete gradient methods for total variation problems, reproduced
about: >
  “The use of discrete gradient methods for total variation type regularization problems in image processing”, by
  V. Grimm, R. I. McLachlan, D. I. McLaren, G. R. W. Quispel and C.-B. Schönlieb, arXiv:1603.07515 (2016). The rules that
  decide its claims are ours. A claim “depends on our settings” if its verdict turns with a setting that the paper leaves
  open, or with a tolerance 1.5 times tighter or looser.
credits: >
  The baboon is USC-SIPI picture 4.2.03. The stand-ins are scikit-image's cameraman (Lav Varshney, CC0) and coffee cup
  (Rachel Michetti, CC0), and generated bricks.

# Any run in the store that equals one of these counts, so the experiments can be run one at a time.
whole_store: true
answer: dgexp.paper.deviations:headlines

runs:
  - experiment=baboon_denoise method=euler tau=0.5,0.4,0.3,0.2,0.1,0.01,0.001 max_steps=10000 tol=0
  - experiment=baboon_denoise method=gonzalez tau=2.5 snapshots=[10]

  - experiment=baboon_deblur method=euler tau=0.19,0.185,0.18,0.175,0.1,0.01,0.001 max_steps=10000 tol=0
  - experiment=baboon_deblur method=gonzalez tau=2.5 snapshots=[10]
  - experiment=baboon_deblur method=gonzalez tau=0.185,0.18,0.175,0.1 tol=0.001

  - experiment=inpainting method=itoh_abe method.order=lexicographic
  - experiment=inpainting method=lagged_diffusivity

  - run: experiment=lice_rgb method=gonzalez
    quick: picture.size=[128,192]
  # The minimiser, to measure how near ten steps come.
  - run: experiment=lice_rgb method=momentum_sor max_steps=1000 tol=1e-4
    quick: picture.size=[128,192]

  - experiment=tvp method=itoh_abe method.order=lexicographic p=0.8 alpha=0.05 max_steps=19 start=data,random
  - experiment=tvp method=itoh_abe method.order=lexicographic p=0.2 alpha=0.5 max_steps=199 start=data,random
  # The paper gives no β. For claims 9 and 10, one on either side of ours.
  - experiment=tvp method=itoh_abe method.order=lexicographic p=0.8 alpha=0.05 max_steps=19 start=data,random
    beta=1e-3,1e-5
  - experiment=tvp method=itoh_abe method.order=lexicographic p=0.2 alpha=0.5 max_steps=199 start=data,random
    beta=1e-3,1e-5
  # For claim 11, on which the paper shows no experiment.
  - experiment=tvp method=lagged_diffusivity p=0.8 alpha=0.05 max_steps=50 start=data,random
  - experiment=tvp method=lagged_diffusivity p=0.2 alpha=0.5 max_steps=50 start=data,random
  - experiment=tvp method=lagged_diffusivity penalty=dgexp.paper.sigmoid:Sigmoid picture.size=[60,80] max_steps=30
  - experiment=tvp method=gonzalez,mean_value,itoh_abe tau=1 step_rule=fixed penalty=dgexp.paper.sigmoid:Sigmoid
    picture.size=[60,80] max_steps=30

quick: max_steps=10

full:
  - experiment=baboon_deblur method=gonzalez tau=0.01,0.001 tol=0.001 max_steps=100000
  - experiment=lice_rgb method=gonzalez picture.size=[3456,5184]
  - experiment=lice_rgb method=momentum_sor max_steps=1000 tol=1e-4 picture.size=[3456,5184]

tables:
  deviations:
    make: dgexp.paper.deviations:table
    title: Deviations from the paper's curves
    where: {experiment: [baboon_denoise, baboon_deblur]}
    note: >
      The paper does not say how it made its baboon grey, nor at what size or contrast. No number is fitted, but the recipe
      is still a choice: it was picked among about 50 grey conversions, 3 stretches and 25 resizings, by how well it meets
      the first step of the paper's Euler curves.

figures:
  fig01_denoising_energy:
    title: Figure 1
    draw: dgexp.paper.figures:denoising_energy
    where: {experiment: baboon_denoise}
  fig02_denoising_pictures:
    title: Figure 2
    draw: dgexp.paper.figures:denoising_pictures
    where: {experiment: baboon_denoise, tau: [0.001, 0.3, 2.5]}
  fig03_deblurring_energy:
    title: Figure 3
    draw: dgexp.paper.figures:deblurring_energy
    where: [{experiment: baboon_deblur, method: euler}, {experiment: baboon_deblur, tau: 2.5}]
  fig04_deblurring_pictures:
    title: Figure 4
    draw: dgexp.paper.figures:deblurring_pictures
    where: [{experiment: baboon_deblur, method: euler, tau: 0.01}, {experiment: baboon_deblur, tau: 2.5}]
  fig05_inpainting_pictures:
    title: Figure 5
    draw: dgexp.paper.figures:inpainting_pictures
    where: {experiment: inpainting, method: itoh_abe}
  fig06_inpainting_energy:
    title: Figure 6
    draw: dgexp.paper.figures:inpainting_energy
    where: {experiment: inpainting}
  fig07_colour_pictures:
    title: Figure 7
    draw: dgexp.paper.figures:colour_pictures
    where: &colour {experiment: lice_rgb, method: gonzalez}
  fig08_colour_zoom:
    title: Figure 8
    draw: dgexp.paper.figures:colour_zoom
    where: *colour
  fig09_tvp_pictures:
    title: Figure 9
    draw: dgexp.paper.figures:tvp_pictures
    where: &tvp {experiment: tvp, method: itoh_abe, penalty: tv, beta: 1e-4}
  fig10_tvp_energy:
    title: Figure 10
    draw: dgexp.paper.figures:tvp_energy
    where: *tvp
  sigmoid_energy:
    title: Beyond the paper
    draw: dgexp.paper.figures:sigmoid_energy
    where: {experiment: tvp, penalty: 'dgexp.paper.sigmoid:Sigmoid'}

claims:
  - text: Gonzalez at τ = 2.5 lowers the energy at every step, in denoising and in deblurring.
    paper: Figures 1 and 3
    rule: Every step of both runs is solved, and none raises V.
    check: dgexp.paper.claims:gonzalez_is_monotone
    figure: [fig01_denoising_energy, fig03_deblurring_energy]

  - text: >
      Denoising: Gonzalez reaches the minimum in about 10 steps, where Euler needs 40, 200 and 2,000 at τ = 0.1, 0.01
      and 0.001.
    paper: 10 steps against 40, 200, 2000
    rule: >
      After 10 steps at most 1% of the gap is left, and Euler's steps to that same energy are each within 25% of the
      paper's.
    check: dgexp.paper.claims:gonzalez_needs_few_steps
    figure: fig01_denoising_energy

  - text: "Denoising: Euler at τ ≥ 0.2 stalls above the minimum and oscillates."
    paper: Ends at 323.6, 358.0, 413.9, 491.5; minimum 318.1
    rule: At τ = 0.2, 0.3, 0.4 and 0.5 over 1% of the gap is left, and V turns at each of the last 100 steps.
    check: dgexp.paper.claims:euler_oscillates
    figure: fig01_denoising_energy

  - text: >
      Deblurring: Euler at τ = 0.175 to 0.19 ends at a wrong energy that depends on τ; at τ ≤ 0.1 it agrees with
      Gonzalez.
    paper: Ends at 518.9, 525.3, 532.5, 540.3; minimum 508.4
    rule: Each larger τ leaves at least 1% more of the gap than the one before; τ ≤ 0.1 leaves under 0.1%.
    check: dgexp.paper.claims:euler_ends_wrong
    figure: fig03_deblurring_energy

  - text: "Deblurring: Euler at τ = 0.001 is still higher after 10,000 steps than Gonzalez after 30."
    paper: 508.4131 against 508.4069
    rule: Euler's V at step 10,000 exceeds Gonzalez's at step 30.
    check: dgexp.paper.claims:euler_is_slow
    figure: fig03_deblurring_energy

  - text: >
      Deblurring: the Gonzalez equilibrium picture is the same for τ = 2.5, 0.185, 0.18, 0.175, 0.1, 0.01 and 0.001.
    paper: The same picture
    rule: All seven runs converge, to within half an 8-bit level (rms) of the picture for τ = 2.5.
    check: dgexp.paper.claims:one_equilibrium
    figure: fig04_deblurring_pictures

  - text: "Inpainting: both methods are monotone and reach the same energy, lagged diffusivity in fewer steps."
    paper: 13.3692 and 13.3691
    rule: Neither raises V; both end within 0.1% of the gap; lagged diffusivity gets there first. On a stand-in.
    check: dgexp.paper.claims:inpainting_agrees
    figure: fig06_inpainting_energy

  - text: "Colour: Gonzalez is monotone at 53,747,712 unknowns and converges in 10 steps."
    paper: 10 steps at τ = 0.2
    rule: >
      No step raises V, and 10 steps leave at most 1% of the gap, as in claim 2. On a stand-in, at the paper's size
      and at a smaller one.
    check: dgexp.paper.claims:colour_converges
    figure: fig07_colour_pictures

  - text: "TV^p: Itoh–Abe is monotone, and both starts end at a similar energy."
    paper: 0.06% apart for p = 0.8, 0.05% for p = 0.2
    rule: >
      No step raises V, and for each p the two ends are within 1%. On a stand-in, for several β, since the paper gives
      none.
    check: dgexp.paper.claims:starts_agree
    figure: fig10_tvp_energy

  - text: "TV^p: a smaller p gives a sparser gradient."
    paper: Figure 9
    rule: >
      From both starts, more pixels have a gradient below one 8-bit level for p = 0.2 than for p = 0.8. As in the
      paper, α changes with p. On a stand-in, for several β.
    check: dgexp.paper.claims:smaller_p_is_sparser
    figure: fig09_tvp_pictures

  - text: Lagged diffusivity loses monotonicity on non-convex energies.
    paper: No experiment
    rule: >
      Some grey run raises V: for the paper's TV^p, whose ψ is concave in t = |Du|², and for the sigmoid ψ = t²/(t² +
      κ⁴), which is not. Every such run in the store counts, unless its inner solve is both loose (rtol > 1e-8) and
      started from zero, which raises a convex V too.
    check: dgexp.paper.claims:lagged_diffusivity_rises
    figure: sigmoid_energy
