"""One choice among alternatives: logit, mixed logit and probit. It may import `common`."""
