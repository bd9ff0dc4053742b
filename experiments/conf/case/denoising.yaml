# @package _global_
# The paper's α and β, on a smaller baboon.
picture: {name: baboon, source: "dgexp.paper.pictures:baboon", size: [128, 128]}
grey: true
