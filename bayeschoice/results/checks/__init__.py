"""Predictive checks, validation, calibration, comparison and sensitivity. It may import `policy`."""
