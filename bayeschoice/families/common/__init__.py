"""What several subjects share: utilities, normal errors and regressions of distance. It imports no subject."""
