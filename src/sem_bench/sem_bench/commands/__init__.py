"""`sem bench`, `sem reproduce` and `sem soak`."""
