name: anisotropic_tv
beta: 0.001
