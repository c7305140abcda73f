"""Whether certificates keep their promise, measured through `compare`."""
