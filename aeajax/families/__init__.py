"""The distributions of a run."""
