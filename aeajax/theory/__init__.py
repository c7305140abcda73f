"""The static theory in the paper's order: `projection`, `pairs` and `rates` (d, C, h); `saddlepoints`
(kappa, s, rho); `softmin` (F, q, alpha, Pi); then the optima and the exact PICS."""
