"""What a study returns. The report and the gate read this, and nothing of how it was made."""
