name: lbfgsb
maxcor: 3
