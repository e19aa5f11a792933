"""The command line. It imports the statistics only once a command runs."""

from .app import main

__all__ = ["main"]
