"""When to buy: optimal stopping, and the prices that households expect. It may import `common`."""
