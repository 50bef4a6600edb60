"""Expressions, formulas, and the design matrices that they make. It may import `reading`."""
