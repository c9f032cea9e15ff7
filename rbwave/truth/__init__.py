"""The truth models: full simulations, behind one contract."""
