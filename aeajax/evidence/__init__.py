"""What runs show about the designs."""
