"""SIMD vectors, the normal distribution, small matrices and indexing. It may import `runtime`."""
