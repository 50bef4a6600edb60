"""The posterior in the sampler's coordinates, and NUTS. It may import `parameters`, `inference`, `ops` and `data`."""
