"""How long the console can keep the daemon's loop from a decision, with clients that flood it.

It counts the CPU time of each turn of the loop, which a busy machine does not inflate.
"""

import asyncio
import multiprocessing
import tempfile
import time
from contextlib import suppress

import numpy as np

from bci_daemon.assets import asset_path
from bci_daemon.logs import configure_logs
from bci_daemon.model_file import load_model
from benchmarks.processes import isolate
from tests.support.console import Console
from tests.support.page_client import PageClient, connect, frame

SECONDS = 8


def watch(url):
    with PageClient(url) as page:
        page.send("traces", on=True)
        page.until("the end of time")


def flood_messages(url):
    with PageClient(url) as page:
        page.socket.sendall(frame({"do": "traces", "on": True}))
        while True:
            page.socket.sendall(frame({"do": "alive"}) * 1000)


def flood_requests(url):
    while True:
        with suppress(OSError), connect(url) as link:
            link.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)
            link.recv(1)


CLIENTS = {
    "None": [],
    "One page, with traces": [watch],
    "Four that flood messages and never read": [flood_messages] * 4,
    "Four that flood connections and requests": [flood_requests] * 4,
}


def begin(kind, url, ready):
    ready.release()
    kind(url)


def time_turns(turns_ms):
    """A turn is all that the loop does between two looks at its sockets."""
    selector = asyncio.get_running_loop()._selector
    select, began_s = selector.select, time.thread_time()

    def timed_select(timeout):
        nonlocal began_s
        turns_ms.append(1000 * (time.thread_time() - began_s))
        ready = select(timeout)
        began_s = time.thread_time()
        return ready

    selector.select = timed_select


def main():
    configure_logs("error")
    processes, turns_ms = multiprocessing.get_context("spawn"), []
    print("| Clients | Turn, 99th percentile | Longest turn | Loop's CPU |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        isolate(folder)
        with Console(load_model(asset_path("models/demo.onnx"))) as console:
            console.call(time_turns, turns_ms)
            for name, kinds in CLIENTS.items():
                ready = processes.Semaphore(0)
                clients = [
                    processes.Process(target=begin, args=[k, console.url, ready]) for k in kinds
                ]
                for client in clients:
                    client.start()
                for _ in clients:
                    ready.acquire()
                time.sleep(2)
                turns_ms.clear()
                time.sleep(SECONDS)
                p99, longest = np.percentile(turns_ms, [99, 100])
                percent = sum(turns_ms) / SECONDS / 10
                print(f"| {name} | {p99:.1f} ms | {longest:.1f} ms | {percent:.1f} % |", flush=True)
                for client in clients:
                    assert client.is_alive(), "a client was not served to the end"
                    client.kill()
                    client.join()


if __name__ == "__main__":
    main()
