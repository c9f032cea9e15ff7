"""The report presents a fit in words and pictures."""
