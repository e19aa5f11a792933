"""File formats: parsing bytes into tables, and writing tables and Datasets to files."""
