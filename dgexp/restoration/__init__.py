"""`denoise`, `deblur` and `inpaint`, and what they choose for the user."""
