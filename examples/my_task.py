"""Your own model and data, divided among the clients: hflbed run examples/my_task.yaml"""

import torch
from torch import nn
from torch.utils.data import TensorDataset

from hflbed import Task


def spirals(samples: int, arms: int, seed: int) -> TensorDataset:
    """Points on the arms of a spiral, labelled by arm. Put your own data set here."""
    random = torch.Generator().manual_seed(seed)
    arm = torch.randint(arms, (samples,), generator=random)
    radius = 0.2 + 2 * torch.rand(samples, generator=random)
    angle = 2 * torch.pi * arm / arms + 1.5 * radius + 0.2 * torch.randn(samples, generator=random)
    return TensorDataset(radius[:, None] * torch.stack([angle.cos(), angle.sin()], 1), arm)


def make(width: int = 64, arms: int = 3) -> Task:
    """The scenario's task.options arrive as keyword arguments."""
    return Task(
        model=nn.Sequential(
            nn.Linear(2, width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.ReLU(),
            nn.Linear(width, arms),
        ),
        train_data=lambda: spirals(3000, arms, seed=1),
        test_data=lambda: spirals(600, arms, seed=2),
    )
