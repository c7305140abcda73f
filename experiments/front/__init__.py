"""What the default gains on fronts, and how near the theory's bound is to the exact rate."""
