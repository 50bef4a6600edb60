"""Fits and everything derived from them."""
