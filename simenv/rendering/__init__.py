"""Draws episodes with pygame, in a window or with no display at all."""
