"""The kernel of optimal stopping, and its scenario tree. It may import `maths` and `runtime`."""
