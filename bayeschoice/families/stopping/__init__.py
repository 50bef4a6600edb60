"""When to buy: optimal stopping on a scenario tree."""
