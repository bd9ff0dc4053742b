# @package _global_
# The paper's milder TV^p.
picture: {name: bricks, source: "dgexp.paper.pictures:bricks", size: [108, 144]}
grey: true
noise: 0.1
p: 0.8
