"""What every node shares: serving, calling, parameters and diagnostics."""
