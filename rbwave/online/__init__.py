"""The reduced model: queries, enclosure, traces, and its file."""
