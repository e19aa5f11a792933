"""How probabilities are computed: exactly, or by Monte Carlo. Bias comes in as plain draws."""
