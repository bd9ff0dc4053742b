# dgexp reproduce where-they-win
title: When is a discrete gradient method the best choice?
about: >
  Four discrete gradient methods race three baselines: FISTA, Chambolle–Pock and L-BFGS-B. Explicit Euler is shown for scale,
  and so are dgexp's defaults: momentum SOR, Multilevel and its primal–dual method. Each of fifteen energies is minimised on
  three grey images of 128×128 pixels, for at most 0.2 seconds a run. Each method counts at its one best setting for the three
  images, out of four to six τ, or two sizes of memory. A method is left out where it cannot take the energy. Four energies
  are not smoothed, and no discrete gradient method takes those.

  All methods run loops from one compiler. Each run is timed three times, in turn with the others, and counts with the
  median. Two methods are tied unless their times differ by more than both spreads together.
credits: >
  The images are USC-SIPI's baboon (4.2.03), and scikit-image's cameraman (Lav Varshney, CC0) and coffee cup (Rachel
  Michetti, CC0).

common: picture=cameraman,coffee,baboon picture.size=[128,128] grey=true max_seconds=0.2 max_steps=100000 tol=1e-4 repeats=3
quick: picture=cameraman picture.size=[16,16] max_seconds=null max_steps=2 repeats=0
expect_failures: true  # A τ at which a step cannot be solved is one of the findings.

runs:  # Each line joins an energy and some methods.
  - - &tv noise=0.1 alpha=0.08 beta=1e-2,1e-4,1e-6,1e-8
    - &sweeping method=itoh_abe,adaptive_itoh_abe,fista tau=0.03,0.1,0.3,1,10,100
  - - *tv
    - &implicit method=gonzalez,mean_value tau=0.1,0.3,1,10
  - - *tv
    - &euler method=euler tau=1e-3,0.01,0.03,0.1,0.3
  - - *tv
    - &chambolle_pock method=chambolle_pock tau=0.03,0.1,0.3,1,10,100
  - - *tv
    - &lbfgsb method=lbfgsb method.maxcor=2,5
  - - *tv
    - &defaults method=momentum_sor,multilevel

  - - &tv_l1 salt_and_pepper=0.2 fit=l1 alpha=0.6 beta=1e-6
    - *sweeping
  - [*tv_l1, *implicit]
  - [*tv_l1, *euler]
  - [*tv_l1, *chambolle_pock]
  - [*tv_l1, *lbfgsb]
  - [*tv_l1, *defaults]

  # The bound u ≥ 0 rules out Gonzalez and mean value.
  - - &poisson problem=deblurring psf=gaussian:1 photons=100 fit=poisson alpha=0.03 beta=1e-4
    - *sweeping
  - [*poisson, *euler]
  - [*poisson, *chambolle_pock]
  - [*poisson, *lbfgsb]
  - [*poisson, *defaults]

  - - &second_order noise=0.1 alpha=0.04 penalty=second_order penalty.beta=1e-4
    - *sweeping
  - [*second_order, *implicit]
  - [*second_order, *euler]
  - [*second_order, *chambolle_pock]
  - [*second_order, *lbfgsb]
  - [*second_order, *defaults]

  - - &tgv noise=0.1 alpha=0.08 penalty=tgv penalty.beta=1e-4
    - *sweeping
  - [*tgv, *implicit]
  - [*tgv, *euler]
  - [*tgv, *chambolle_pock]
  - [*tgv, *lbfgsb]
  - [*tgv, *defaults]

  - - &hole problem=inpainting mask=hole:0.11 alpha=0.01 beta=1e-4
    - *sweeping
  - [*hole, *implicit]
  - [*hole, *euler]
  - [*hole, *chambolle_pock]
  - [*hole, *lbfgsb]
  - [*hole, *defaults]

  - - &tvp noise=0.1 alpha=0.04 p=0.5 beta=1e-4
    - *sweeping
  - [*tvp, *implicit]
  - [*tvp, *euler]
  - [*tvp, *lbfgsb]
  - [*tvp, *defaults]

  - - &elastica noise=0.1 alpha=0.06 penalty=elastica penalty.beta=1e-6
    - *sweeping
  - [*elastica, *implicit]
  - [*elastica, *euler]
  - [*elastica, *lbfgsb]
  - [*elastica, *defaults]

  # Without smoothing, only the primal–dual methods apply.
  - [&exact noise=0.1 alpha=0.08 beta=0, *chambolle_pock]
  - [*exact, &primal_dual method=primal_dual]
  - [&anisotropic noise=0.1 alpha=0.06 penalty=anisotropic_tv penalty.beta=0, *chambolle_pock]
  - [*anisotropic, *primal_dual]
  - [&exact_l1 salt_and_pepper=0.2 fit=l1 fit.epsilon=0 alpha=0.6 beta=0, *chambolle_pock]
  - [*exact_l1, *primal_dual]
  - [&exact_tgv noise=0.1 alpha=0.08 penalty=tgv penalty.beta=0, *chambolle_pock]
  - [*exact_tgv, *primal_dual]

answer: dgexp.studies.where_they_win.findings:answer

tables:
  time_to_gap:
    make: dgexp.studies.where_they_win.findings:time_table
    title: Milliseconds to the gap
    note: >
      To a relative gap of 0.001, where V is convex: the mean over the images, at each method's best setting, ± the
      standard deviation over the repeats. A dash means that no setting got there on all three.
  lowest_energy:
    make: dgexp.studies.where_they_win.findings:energy_table
    title: The last energy, where V is not convex
    note: >
      How far above the lowest energy found a method ends, in percent of the whole drop from the data. It is the mean over
      the images, at each method's best setting. A run that hit the time limit might have gone lower.
  best_settings:
    make: dgexp.studies.where_they_win.findings:settings_table
    title: The best settings
    note: A star marks one at the end of the range that was tried.

figures:
  times: {title: Time to the gap, draw: dgexp.studies.where_they_win.plots:times}
  step_sizes: {title: The range of τ that works, draw: dgexp.studies.where_they_win.plots:step_sizes}
  not_convex: {title: Energies that are not convex, draw: dgexp.studies.where_they_win.plots:not_convex}

claims:
  - text: No discrete gradient method raises V, at any τ.
    check: dgexp.studies.where_they_win.findings:never_rise
    figure: step_sizes
  - text: On some convex energy, a discrete gradient method is faster than all three baselines, beyond the noise.
    check: dgexp.studies.where_they_win.findings:win_somewhere
    figure: times
  - text: On every smooth convex energy, a discrete gradient method is as fast as all three baselines.
    check: dgexp.studies.where_they_win.findings:win_everywhere
    figure: times
  - text: Gonzalez or mean value is the fastest discrete gradient method somewhere.
    check: dgexp.studies.where_they_win.findings:implicit_wins
    figure: time_to_gap
  - text: Where V is not convex, a discrete gradient method ends lower than the baselines.
    check: dgexp.studies.where_they_win.findings:end_lowest
    figure: not_convex
