"""The study of Fei and Branke, arXiv 2606.11347, run again."""

INSTANCES = ("G1", "G2", "G3", "G4", "E1", "E2")
POSTERIOR_AEA = "aea:divergence=posterior"
PRECISION = 0.1
OURS = "aea-robust"
