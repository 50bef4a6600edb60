"""Households with up to two cars (Glerum et al. 2013). It may import `dynamic`."""
