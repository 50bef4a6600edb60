"""What a family must supply, and how it is estimated. It may import `ops` and `data`."""
