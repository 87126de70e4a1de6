"""A mobile robot that opens, closes, fetches and carries, in pyrobosim."""
