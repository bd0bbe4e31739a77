"""`simenv stress`: how much noise a predictor bears, and which scenes make it crash."""
