"""The study of Fei and Branke, arXiv 2606.11347, run again."""

INSTANCES = ("G1", "G2", "G3", "G4", "E1", "E2")
POSTERIOR_AEA = "aea:divergence=posterior"
PRECISION = 0.1
# The paper's ten, and two more.
POLICIES = ("aea", "aea-nosp", "bold", "ts-kkt-ids", "oea", "fcba", "ocba", "ttts", "ts", "equal", "aoap", "aea-robust")


def dtype_for(instance: str) -> str:
    """In float64, G4 would take longer than all the rest."""
    return "float32" if instance == "G4" else "float64"
