"""Kernels of the logits, and of each person's random effects. It may import `maths` and `runtime`."""
