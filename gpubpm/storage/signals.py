"""Put off signals around code that an exception must not cut short."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def signals_held() -> Iterator[None]:
    """Python's handlers, that of Ctrl-C among them, run when the block ends."""
    on_main = threading.current_thread() is threading.main_thread()  # handlers run on no other
    handlers = {int(n): handler for n in signal.valid_signals() if on_main and callable(handler := signal.getsignal(n))}
    with ExitStack() as held, ExitStack() as restore:
        for number, handler in handlers.items():
            restore.callback(signal.signal, number, handler)
            signal.signal(number, lambda number, normalisation: held.callback(handlers[number], number, normalisation))
        yield
