"""The exact engine: recursions over looks, which need the bias only at the end.

`upper` serves an increase in a count, and is the fast one. `counts`, `normal` and `uneven` follow
a continuation region with two sides.
"""
