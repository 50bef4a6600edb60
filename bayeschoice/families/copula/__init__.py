"""A vehicle's type and its distance, joined by a copula. It may import `common`."""
