"""The US National Household Travel Survey, alike in every year. It may import `data`."""
