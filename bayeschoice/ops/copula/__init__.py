"""Kernels of the copulas. It may import `maths` and `runtime`."""
