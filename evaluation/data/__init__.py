"""Recorded and generated traffic, cut into the windows that are scored and trained on."""
