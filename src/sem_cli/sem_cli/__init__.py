"""The `sem` command."""
