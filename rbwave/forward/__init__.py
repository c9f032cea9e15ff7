"""Forward models map parameters to traces. The fit knows them by one protocol."""
