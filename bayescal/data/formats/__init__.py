"""Bytes to tables, and tables and Datasets back to files."""
