name: vectorial_tv
beta: 0.001
