"""Forecasts against the recorded future."""
