"""Jointly normal errors, which every probit has. It may import `maths` and `runtime`."""
