"""From arrays to quimb objects, files and figures."""
