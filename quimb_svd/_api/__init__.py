"""The public functions, classes and scans. Each hands its work to a `Solver`."""
