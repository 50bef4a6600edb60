"""One car over a lifetime (Gillingham et al. 2015). It may import `dynamic`."""
