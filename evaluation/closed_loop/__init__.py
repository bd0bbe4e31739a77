"""Driving on forecasts: episodes, their summary, and their playback."""
