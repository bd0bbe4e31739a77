"""Filters as CPU kernels, a track at a time. Hundreds of small torch operations cost many times more."""
