"""The closed loop for a batch of scenes, and where its scenes come from."""
