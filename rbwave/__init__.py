"""Certified reduced basis models of the wave equation."""
