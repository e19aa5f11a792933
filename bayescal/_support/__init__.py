"""What all parts share: errors, option checks, threads, workers, progress and compiling."""
