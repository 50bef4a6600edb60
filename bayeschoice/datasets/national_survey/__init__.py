"""The US National Household Travel Survey, with the same columns and units in every year."""
