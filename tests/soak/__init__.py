"""The soak run: scripts/soak."""
