"""The four skills of the blocks-and-bin workcell, registered under `sem.skills`."""
