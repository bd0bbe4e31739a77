"""What every study has."""
