"""`simenv render`: one episode, in a window or a file."""
