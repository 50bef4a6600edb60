"""The user's data: files, formulas and the data classes. It imports no other layer."""
