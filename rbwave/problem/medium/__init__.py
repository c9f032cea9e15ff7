"""Materials, and the layers and regions that they fill."""
