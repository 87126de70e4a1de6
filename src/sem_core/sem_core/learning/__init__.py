"""The lifelong learning loop and its run folder."""
