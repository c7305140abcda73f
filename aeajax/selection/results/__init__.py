"""What a study has found, as figures and in words."""
