"""What learning from neighbouring designs gains, and where it loses."""
