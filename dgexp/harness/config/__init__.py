"""The keys of a job, and the command lines and files that set them."""
