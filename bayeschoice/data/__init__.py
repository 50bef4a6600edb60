"""Files, data classes and formulas."""
