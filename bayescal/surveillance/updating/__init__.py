"""Joining new looks to a state: merging the tables, and listing what has changed."""
