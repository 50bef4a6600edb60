"""Forecasts, elasticities and their populations. It imports no other folder of `results`."""
