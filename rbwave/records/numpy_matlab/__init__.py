"""The arrays in NumPy and MATLAB files."""
