"""The paper's figures, to set our own beside."""

_COLUMNS = ("aea", "aea-nosp", "bold", "ts-kkt-ids", "oea", "fcba", "ocba", "ttts", "ts", "equal")
_PERCENTAGES = {
    "G1": (0.006, 0.010, 0.040, 0.014, 0.684, 0.220, 0.004, 0.044, 0.220, 2.048),
    "G2": (0.032, 0.014, 17.496, 0.150, 8.196, 1.604, 17.240, 0.298, 0.188, 0.078),
    "G3": (0.008, 0.024, 0.522, 0.168, 0.230, 0.444, 0.204, 0.042, 0.098, 3.808),
    "G4": (0.006, 0.006, 0.070, 0.014, 1.484, 0.224, 1.004, 0.084, 0.298, 29.440),
    "E1": (0.068, 0.178, 3.136, 0.138, 5.794, None, None, 0.218, 0.614, 5.260),
    "E2": (0.160, 0.082, 33.220, 0.388, 14.510, None, None, 0.544, 0.302, 0.358),
}

# (errors, replications) in Table 2 of Fei and Branke, arXiv 2606.11347.
PAPER = {
    (instance, policy): (round(500 * percentage), 50_000)
    for instance, row in _PERCENTAGES.items()
    for policy, percentage in zip(_COLUMNS, row, strict=True)
    if percentage is not None
}
