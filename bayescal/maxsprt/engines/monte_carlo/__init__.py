"""The Monte Carlo engine, and its three samplers: multinomial, single-path and forwards."""
