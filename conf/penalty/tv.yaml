# The paper's TV^p, with the keys beta and p.
name: tv
