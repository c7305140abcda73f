"""Makes the runs that a study asks for."""
