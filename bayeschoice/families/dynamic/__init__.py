"""Dynamic logits, which are solved by dynamic programming. It may import `common`."""
