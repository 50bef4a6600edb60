"""Bayesian models of which vehicles households hold, when they replace them and how far they drive."""
