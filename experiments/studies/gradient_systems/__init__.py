"""The gradient systems that the paper names, each by a discrete gradient method and by Euler."""
