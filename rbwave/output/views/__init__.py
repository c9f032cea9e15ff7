"""The objects through which users evaluate, draw and save a wave."""
