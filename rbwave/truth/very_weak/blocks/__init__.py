"""Blocks of modes, each of which is a problem by itself."""
