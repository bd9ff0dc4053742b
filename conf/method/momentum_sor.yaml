name: momentum_sor
