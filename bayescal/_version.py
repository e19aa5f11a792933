__version__ = "0.5.0"
FORMAT_VERSION = 4
"""Of saved files."""
