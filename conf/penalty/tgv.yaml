name: tgv
ratio: 2.0
beta: 0.001
