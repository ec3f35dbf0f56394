"""Blocking work beside the event loop, in threads that never hold up the end of the process."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


def settle(future: Future[T], work: Callable[[], T]) -> None:
    """Do the work, unless it was cancelled, and give the future its result or its error."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)


async def in_background(work: Callable[..., T], *args: Any) -> T:
    """Like `asyncio.to_thread`, but when this is cancelled the thread is simply left behind."""
    future: Future[T] = Future()
    threading.Thread(target=settle, args=(future, lambda: work(*args)), daemon=True).start()
    return await asyncio.wrap_future(future)
