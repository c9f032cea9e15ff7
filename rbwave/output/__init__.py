"""Pictures and files of waves and traces."""
