"""Fifty clients at once, each sending its next request as soon as it has the last reply."""

import gc
import json
import time

import numpy as np
import zmq

from benchmarks.figures import figure
from tests.support.lab import Lab

CLIENTS, REQUESTS_EACH, SUBMIT_EVERY = 50, 400, 100


def run(folder):
    with Lab(folder) as lab, zmq.Context() as context:
        lab.start().client.pause()
        poller, sent, trips_ms, answered = zmq.Poller(), {}, [], 0

        def send(socket, number):
            is_submit = (number + sockets.index(socket) * 2) % SUBMIT_EVERY == 0
            call = (
                {"method": "submit", "params": {"kind": "measure", "device": "eq"}}
                if is_submit
                else {"method": "status"}
            )
            sent[socket] = (number, is_submit, time.perf_counter())
            socket.send_json({"jsonrpc": "2.0", "id": number, **call})

        sockets = [context.socket(zmq.REQ) for _ in range(CLIENTS)]
        for socket in sockets:
            socket.connect(lab.address)
            poller.register(socket, zmq.POLLIN)
        time.sleep(0.5)
        # This process's own pauses would count against the daemon.
        gc.disable()
        for socket in sockets:
            send(socket, 0)
        while sent and (ready := poller.poll(5000)):
            for socket, _ in ready:
                reply, (number, is_submit, since) = json.loads(socket.recv()), sent.pop(socket)
                answered += reply["id"] == number and "result" in reply
                trips_ms += [] if is_submit else [1000 * (time.perf_counter() - since)]
                if number + 1 < REQUESTS_EACH:
                    send(socket, number + 1)
        gc.enable()
        context.destroy(0)
        figure("status, median", np.median(trips_ms), "ms")
        figure("status, p99", np.percentile(trips_ms, 99), "ms", 10)
        figure(f"requests lost, of {CLIENTS * REQUESTS_EACH}", CLIENTS * REQUESTS_EACH - answered, at_most=0)
        figure("submits lost", CLIENTS * REQUESTS_EACH // SUBMIT_EVERY - len(lab.client.queue()), at_most=0)
