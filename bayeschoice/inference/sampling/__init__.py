"""The PyMC model and NUTS. It may import the rest of `inference`, `ops` and `data`."""
