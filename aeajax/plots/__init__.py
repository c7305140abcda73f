"""Matplotlib figures. Each function draws on `ax`, or on a new figure, and returns the Axes."""

from aeajax.plots.comparison import (
    allocation_shares,
    opportunity_cost_curves,
    pcs_curves,
    pgs_curves,
    pics_curves,
    recovery_paths,
)
from aeajax.plots.selection import design_means
from aeajax.plots.surface import fitted_surface
from aeajax.plots.trade_offs import trade_off

__all__ = [
    "allocation_shares",
    "design_means",
    "fitted_surface",
    "opportunity_cost_curves",
    "pcs_curves",
    "pgs_curves",
    "pics_curves",
    "recovery_paths",
    "trade_off",
]
