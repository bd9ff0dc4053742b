# @package _global_
# The α and β of the paper's denoising, in colour.
picture: {name: coffee, source: "dgexp.paper.pictures:coffee", size: [60, 90]}
noise: 0.1
