"""Fuel and pollutants from vehicles and distance. It imports no other folder of `results`."""
