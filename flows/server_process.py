"""The child server's own process. It takes the port as its argument, and ends when its standard input closes."""

import gc
import os
import signal
import sys
import threading
import time


def _end_with_parent() -> None:
    os.read(0, 1)
    signal.raise_signal(signal.SIGTERM)
    time.sleep(15)  # time for an orderly stop
    os._exit(1)


def main() -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.disable()  # starting up makes many objects and no garbage
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app()
    gc.freeze()
    gc.enable()
    # uvicorn raises the signal again once it has stopped; by then there is nothing left to do.
    uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]), log_level="error", timeout_graceful_shutdown=2)


if __name__ == "__main__":
    main()
