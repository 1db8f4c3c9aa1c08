"""Models on tables that are cut into partitions. Dask is imported only once a user has passed one."""
