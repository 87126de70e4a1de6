"""Back ends that run in a process, and perhaps a Python, of their own."""
