"""Families that come from outside: real conflicts, and the grids of a regulation and a consumer test."""
