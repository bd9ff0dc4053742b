name: gonzalez
rtol: 1.0e-8
