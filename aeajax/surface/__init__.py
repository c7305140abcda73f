"""A belief in which neighbouring designs have similar means: a Gaussian process over their factors."""
