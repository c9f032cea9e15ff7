"""The online phase answers queries with error bounds, and reads and writes model files."""
