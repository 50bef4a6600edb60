"""A likelihood as an observed variable of a PyMC model. It may import `parameters`, `ops` and `data`."""
