name: quasi_newton
