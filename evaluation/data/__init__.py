"""Open-loop samples: traffic, protocols, and the windows cut from them."""
