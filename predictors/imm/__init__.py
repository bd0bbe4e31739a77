"""Interacting multiple models: the tracker that a practitioner would write, and the baseline to beat."""
