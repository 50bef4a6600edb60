"""Kernels of the MDCEV models. It may import `maths` and `runtime`."""
