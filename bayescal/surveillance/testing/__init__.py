"""Deciding looks: what each is judged by, the loop that judges, and the account of alpha."""
