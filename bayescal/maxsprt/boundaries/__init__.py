"""Where to cut. Each boundary works with any count design, on either engine."""
