"""Spreads independent work over cores or a Dask cluster. The results never depend on which."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

from pumpwatch_codegen.errors import PumpwatchError, missing_extra

Item = TypeVar("Item")
Result = TypeVar("Result")

DASK_CONNECT_TIMEOUT_S = 10


@contextmanager
def workers(jobs: int | None = None, dask: str | None = None) -> Iterator[None]:
    """Within this block, simulation and evaluation use `jobs` cores (None: all) or the cluster at `dask`.

    Outside it they run in the calling process.
    """
    import joblib

    if dask is None:
        with joblib.parallel_config(n_jobs=jobs or -1), warnings.catch_warnings():
            # joblib replaces a worker that has grown, as one does on importing TensorFlow. No work is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
            yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise missing_extra("dask", "A Dask cluster") from error
    try:
        client = Client(dask, timeout=DASK_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise PumpwatchError(
            f"no Dask scheduler answers at {dask!r} ({error}). Give its address as tcp://HOST:PORT."
        ) from error
    with client, joblib.parallel_config(backend="dask", n_jobs=jobs or -1):
        yield


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Wrap `items` in a progress bar on stderr, shown only on a terminal."""
    return tqdm(items, desc=label, total=total, disable=None, leave=False, delay=0.5)


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Workers started in this block inherit that, so only their parent answers Ctrl-C, and stops them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def map_in_order(work: Callable[[Item], Result], items: Iterable[Item], label: str) -> list[Result]:
    """Apply `work` to each item on the current `workers`."""
    import joblib

    pending = list(items)
    if len(pending) < 2:
        return [work(item) for item in pending]
    with _ignoring_ctrl_c():
        results: Any = joblib.Parallel(return_as="generator")(joblib.delayed(work)(item) for item in pending)
    return list(progress(results, label, len(pending)))
