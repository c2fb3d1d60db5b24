"""One module for each way in which `lidartag localize` finds a pose."""
