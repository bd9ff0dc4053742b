name: perona_malik
kappa: 0.05
