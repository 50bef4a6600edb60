"""Kernels of the choice of type and of the look-ahead. It may import `normal`, `maths` and `runtime`."""
