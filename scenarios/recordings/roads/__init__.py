"""Finds the road in the traffic: its carriageways, a reference line along each, and their lanes."""
