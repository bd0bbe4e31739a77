"""`simenv score`: forecasts against the recorded future, with no driving."""
