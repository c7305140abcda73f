"""The best static allocations."""
