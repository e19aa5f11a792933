"""Study designs as they appear in a table. Each owns its columns, its margin, each outcome's
plan, and the merging of new looks with old ones.

`design_for` is the only place that asks which design some data have.
"""
