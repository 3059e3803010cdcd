"""Each client reads only its own file: hflbed run examples/private_data.yaml

The task is a regression, so it also replaces the training step and the evaluation.
The readings are synthetic: power_kw = 3 + 0.4 × (18 − outside_c) + 0.2 × wind_mps, plus noise.
"""

from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.utils.data import TensorDataset

from hflbed import Task


def readings(file: Path) -> TensorDataset:
    rows = torch.from_numpy(np.loadtxt(file, np.float32, delimiter=",", skiprows=1, ndmin=2))
    return TensorDataset((rows[:, :2] - 7) / 5, rows[:, 2:])


def train_step(model, batch, optimizer):
    weather, power_kw = batch
    loss = nn.functional.mse_loss(model(weather), power_kw)
    loss.backward()
    optimizer.step()
    return loss


def evaluate(model, batches):
    errors_kw = torch.cat([model(weather) - power_kw for weather, power_kw in batches])
    return {"loss": errors_kw.square().mean(), "mean_error_kw": errors_kw.abs().mean()}


def make(path: Path) -> Task:
    """The scenario's task.path arrives as ``path``. A host needs only its own node's file."""
    return Task(
        model=nn.Linear(2, 1),
        client_data=lambda name: readings(path / f"{name}.csv"),
        test_data=lambda: readings(path / "held-out.csv"),
        train_step=train_step,
        evaluate=evaluate,
    )
