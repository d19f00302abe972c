"""A Dask cluster on this machine alone, for the tests and the benchmarks."""

from contextlib import contextmanager


@contextmanager
def local_client():
    """A client of two workers, with one thread each."""
    from distributed import Client, LocalCluster

    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client
