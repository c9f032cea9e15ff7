"""The trained model: queries, enclosure, traces, fits and its file."""
