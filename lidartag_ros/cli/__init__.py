"""The `lidartag` command."""
