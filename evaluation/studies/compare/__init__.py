"""`simenv compare`: every predictor drives the same episodes."""
