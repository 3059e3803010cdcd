"""Flower's side of learning.py, in its own environment: PYTHON flower_strategies.py UPDATES OUT"""

import sys

import numpy as np
from flwr.common import Code, FitRes, Status, ndarrays_to_parameters, parameters_to_ndarrays
from flwr.server import strategy

if __name__ == "__main__":
    given = np.load(sys.argv[1])
    start = {"initial_parameters": ndarrays_to_parameters([given["start"]])}
    rules = {
        "fedavgm": strategy.FedAvgM(server_learning_rate=0.7, server_momentum=0.9, **start),
        "fedyogi": strategy.FedYogi(eta=0.01, beta_1=0.9, beta_2=0.99, tau=0.001, **start),
        "median": strategy.FedMedian(),
        "trimmed-mean": strategy.FedTrimmedAvg(beta=0.2),
    }
    models = {}
    for name, rule in rules.items():
        model = given["start"]
        for number, steps in enumerate(given["steps"], start=1):
            results = [
                (
                    None,
                    FitRes(Status(Code.OK, ""), ndarrays_to_parameters([model + step]), int(n), {}),
                )
                for step, n in zip(steps, given["samples"], strict=True)
            ]
            (model,) = parameters_to_ndarrays(rule.aggregate_fit(number, results, [])[0])
        models[name] = model
    np.savez(sys.argv[2], **models)
