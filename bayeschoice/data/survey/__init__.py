"""Preparing a survey: raking, resampling and measures of transit. It may import `reading`."""
