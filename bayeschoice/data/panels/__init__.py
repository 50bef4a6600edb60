"""Units followed through time, for the dynamic models. It may import `formulas` and `reading`."""
