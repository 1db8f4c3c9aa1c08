"""Models on tables that are cut into partitions. Dask is imported only once a user has passed one.

The levels of a factor are found over all partitions, and the rows stay on the workers.
"""
