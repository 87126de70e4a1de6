"""Learning action models from traces, on AMLGym and beside the learners that it runs."""
