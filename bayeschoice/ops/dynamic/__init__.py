"""Kernels of the dynamic logit. It may import `maths` and `runtime`."""
