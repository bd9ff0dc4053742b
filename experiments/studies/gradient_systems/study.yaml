title: Gradient systems at a step size where Euler fails
about: >
  The paper's introduction names Perona–Malik flow, active contours and registration as what its methods are for. Each is
  run here by Itoh–Abe and by explicit Euler, at one and the same τ. The segmentation is Ambrosio and Tortorelli's.
credits: The picture is scikit-image's cameraman (Lav Varshney, CC0).

common: method=itoh_abe,euler tol=0
runs:
  - energy=systems.py:perona_malik tau=4 max_steps=3
  - energy=systems.py:segmentation tau=10 max_steps=200
  - energy=systems.py:registration tau=1000 max_steps=1000
quick: params.side=32 max_steps=4

labels:
  systems.py:perona_malik: Perona–Malik flow
  systems.py:segmentation: Segmentation
  systems.py:registration: Registration

answer: plots.py:answer

tables:
  gradient_systems: {title: The ends of the runs, columns: [energy, method, tau, status, steps, final_energy, monotone, psnr]}
figures:
  energies: {title: The energy, x: step, y: energy, yscale: log}
  flow: {title: Perona–Malik flow, draw: plots.py:flow, where: {energy: 'systems.py:perona_malik'}}
  segmentation: {title: Segmentation, draw: plots.py:segmentation, where: {energy: 'systems.py:segmentation'}}
  registration: {title: Registration, draw: plots.py:registration, where: {energy: 'systems.py:registration'}}
claims:
  - text: On each system, Itoh–Abe lowers V at every step, and Euler at the same τ does not.
    check: plots.py:euler_fails
    figure: energies
