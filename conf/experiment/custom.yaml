# @package _global_
# Nothing but the defaults: the base for a picture, energy or method of your own.
#   dgexp run -m image=photo.png noise=0.1 alpha=0.05,0.1
