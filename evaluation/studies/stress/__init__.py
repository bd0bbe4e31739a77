"""`simenv stress`: what sensor a predictor needs, how much noise it bears, and which scenes make it crash."""
