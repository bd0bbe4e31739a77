"""What `compare`, `stress` and `render` share: they drive episodes."""
