"""Runs replications: one, a block, or many blocks on many workers."""
