"""The function behind each command. Keywords end here, and become a study's description."""
