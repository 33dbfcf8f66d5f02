"""The `spinbound` command."""
