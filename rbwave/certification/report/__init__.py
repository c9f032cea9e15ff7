"""The certification report: one self-contained page."""
