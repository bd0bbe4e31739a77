"""Estimates with intervals. The unit of independence is always a cluster: a vehicle or an episode."""
