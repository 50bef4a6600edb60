"""Households and their vehicles. It may import `formulas`, `reading` and, for its views, `choices`."""
