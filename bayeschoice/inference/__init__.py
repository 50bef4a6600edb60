"""Priors, compilation, NUTS and maximum likelihood."""
