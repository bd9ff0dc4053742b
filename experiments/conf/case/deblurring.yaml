# @package _global_
# The paper's α, β and blur, on a smaller baboon.
picture: {name: baboon, source: "dgexp.paper.pictures:baboon", size: [128, 128]}
grey: true
problem: deblurring
psf: box:7
