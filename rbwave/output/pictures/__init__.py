"""Pictures and films of waves and traces."""
