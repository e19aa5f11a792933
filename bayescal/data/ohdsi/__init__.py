"""OHDSI's export layouts."""
