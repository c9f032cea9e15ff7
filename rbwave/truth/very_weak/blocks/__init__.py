"""The modes split into blocks, each of which is a problem by itself."""
