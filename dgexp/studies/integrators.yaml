# The methods as integrators of the gradient flow x′ = −∇V.
#   dgexp reproduce integrators
title: Discrete gradient methods as integrators
about: >
  Each method follows the gradient flow of TV denoising to the time 0.2. Its error is measured against SciPy's DOP853 at
  a tolerance of 1e-13. In theory Euler and Itoh–Abe are of first order, and Gonzalez and mean value of second order.
credits: The image is scikit-image's cameraman (Lav Varshney, CC0).

score: lowest:flow_error
runs:
  - picture=cameraman picture.size=[96,128] grey=true noise=0.1 method=euler,itoh_abe,gonzalez,mean_value
    tau=0.00125,0.0025,0.005,0.01,0.02 final_time=0.2 reference=flow repeats=3
quick: picture.size=[16,16] repeats=0

tables:
  orders: {by: method, order: flow_error, title: Orders of accuracy}
  errors: {by: tau, across: method, columns: flow_error, title: Errors at the final time}
figures:
  order: {x: tau, y: flow_error, slopes: [1, 2], title: The error against the step size}
  work: {x: seconds, y: flow_error, along: tau, title: Work and precision}
