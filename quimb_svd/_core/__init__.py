"""The solver, on bare arrays: arrays → networks → local → sweeps → search → runs."""
