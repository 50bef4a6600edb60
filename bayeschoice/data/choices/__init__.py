"""Cases that choose among alternatives, or share a budget among them. It may import `formulas` and `reading`."""
