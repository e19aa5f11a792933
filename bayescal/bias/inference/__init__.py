"""The two methods that fit one look's (μ, σ) without sampling: the MLE, and a grid."""
