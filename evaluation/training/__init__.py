"""Fits predictors: the traffic that they learn from, its batches, and the recipe of the shipped weights."""
