"""Checked reading of users' tables, and the errors that it gives."""
