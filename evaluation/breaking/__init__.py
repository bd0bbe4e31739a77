"""Searches for the noise and the scenes that break a predictor."""
