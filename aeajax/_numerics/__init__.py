"""Reductions over designs, special functions, Newton and quadrature: all that knows XLA's habits."""
