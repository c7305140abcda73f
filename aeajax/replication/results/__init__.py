"""What replications show."""
