"""Turning tables, or a Dataset, into one validated Dataset.

`from_tables` types the `rows`, divides them into `analyses`, and lays each out as a `Draft`.
`from_dataset` makes a draft of a Dataset. Both then apply the same `checks`.
"""
