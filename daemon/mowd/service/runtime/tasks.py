"""How asyncio tasks are ended."""

import asyncio
import signal


async def first_to_end(*tasks: asyncio.Task[object]) -> None:
    """Wait for any one of the tasks, raise its error if it has one, and leave none running."""
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def cancel_on(*signals: signal.Signals) -> None:
    """Have these signals cancel the current task. A second one does not cut its clean-up short."""
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task is not None
    for stop in signals:
        loop.add_signal_handler(stop, lambda: task.cancelling() or task.cancel())
