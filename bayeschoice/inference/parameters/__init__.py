"""Parameters, their priors and their changes of variables. It may import `ops`."""
