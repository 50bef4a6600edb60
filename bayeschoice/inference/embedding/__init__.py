"""A likelihood as an observed variable of a PyMC model. It may import `parameters`, `sampling`, `ops` and `data`."""
