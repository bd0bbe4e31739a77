"""`simenv benchmark`: the standard suite, with the results of the shipped predictors stored."""
