"""The recursive probit with a regression of distance."""
