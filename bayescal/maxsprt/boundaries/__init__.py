"""Where to cut. Each boundary serves counts and estimates, on any side and on either engine."""
