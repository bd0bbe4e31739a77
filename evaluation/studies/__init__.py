"""A folder for each command that runs a study: its description, its plan and its summary."""
