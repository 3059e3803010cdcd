"""Flower's side of overhead.py, run in Flower's own environment: flower_peer.py CLIENTS ROUNDS"""

import json
import multiprocessing
import socket
import sys
import time

import flwr
import numpy as np

PARAMETERS = 591_066


class Client(flwr.client.NumPyClient):
    def fit(self, parameters, config):
        return [parameters[0] + np.float32(0.01)], 1, {}  # as the payload task does


class TimedFedAvg(flwr.server.strategy.FedAvg):
    """Times a round as hflbed does: from starting to send until the new model is averaged."""

    def configure_fit(self, server_round, parameters, client_manager):
        orders = super().configure_fit(server_round, parameters, client_manager)
        rounds.append([time.monotonic()])
        return orders

    def aggregate_fit(self, server_round, results, failures):
        assert len(results) == clients and not failures
        averaged = super().aggregate_fit(server_round, results, failures)
        rounds[-1].append(time.monotonic())
        return averaged


def join(port):
    for _ in range(600):
        try:
            socket.create_connection(("127.0.0.1", port)).close()
            break
        except OSError:
            time.sleep(0.1)
    address = f"127.0.0.1:{port}"
    flwr.client.start_client(server_address=address, client=Client().to_client(), insecure=True)


if __name__ == "__main__":
    clients, count = map(int, sys.argv[1:])
    rounds = []
    with socket.create_server(("127.0.0.1", 0)) as probe:
        free_port = probe.getsockname()[1]
    for _ in range(clients):
        multiprocessing.get_context("fork").Process(
            target=join, args=(free_port,), daemon=True
        ).start()
    strategy = TimedFedAvg(
        fraction_evaluate=0.0,
        min_fit_clients=clients,
        min_available_clients=clients,
        initial_parameters=flwr.common.ndarrays_to_parameters([np.ones(PARAMETERS, np.float32)]),
    )
    flwr.server.start_server(
        server_address=f"127.0.0.1:{free_port}",
        config=flwr.server.ServerConfig(num_rounds=count),
        strategy=strategy,
    )
    print(json.dumps(rounds))
