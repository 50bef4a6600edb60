"""The recursive probit, in which households look ahead. It may import `holdings` and `common`."""
