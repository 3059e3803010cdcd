"""Trainers that serve many clients in turn: a process for each core, or for each GPU."""

import multiprocessing
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TYPE_CHECKING, Any, Self, TypeVar

from hflbed.errors import InputError, RunError, describe_failure
from hflbed.learning.interface import Trainer
from hflbed.learning.roles import load_trainer
from hflbed.tensors.layout import BadUpdate

if TYPE_CHECKING:
    from hflbed.scenario import Scenario

T = TypeVar("T")

RESULT_TIMEOUT_S = 24 * 3600.0

_FORK = multiprocessing.get_context("fork")  # so that all of them share the data


class TrainerPool:
    """Make it before anything in this process has touched a GPU or started a thread."""

    timed = True

    def __init__(self, scenario: "Scenario", cores: int) -> None:
        by_device = defaultdict(list)
        for client in scenario.clients:
            by_device[client.device or scenario.device].append(client.name)
        trainer = load_trainer(scenario, [client.name for client in scenario.clients])
        self.layout, self.samples = trainer.layout, trainer.samples
        counts = {client: trainer.label_counts(client) for client in trainer.samples}
        self.label_counts: Callable[[str], dict[str, int]] = counts.__getitem__
        self.devices: dict[str, str] = {}  # by client
        self._executors: dict[str, Executor] = {}  # by client
        for wanted, clients in by_device.items():
            at_once = min(len(clients), scenario.round_size)
            with ProcessPoolExecutor(1, _FORK) as helper:  # asking would tie this process to a GPU
                devices = result_of(helper.submit(_devices, wanted))
            if devices == ["cpu"]:
                devices *= max(1, cores // (scenario.threads or 1))
            devices = devices[:at_once]
            executor = _start(trainer, devices, scenario.threads or max(1, cores // len(devices)))
            self._executors |= dict.fromkeys(clients, executor)
            self.devices |= dict.fromkeys(clients, ", ".join(dict.fromkeys(devices)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for executor in set(self._executors.values()):
            executor.shutdown(wait=False, cancel_futures=True)

    def submit(self, client: str, work: Callable[[Trainer], T]) -> Future[T]:
        """Have the next free trainer on the client's kind of device do some picklable work."""
        return self._executors[client].submit(_Worker.do, work)


def result_of(future: Future[T]) -> T:
    try:
        return future.result(RESULT_TIMEOUT_S)
    except TimeoutError:
        raise RunError("its training gave no result in a day") from None
    except BrokenProcessPool:
        raise RunError("a trainer's process was killed, perhaps for lack of memory") from None


def _start(trainer: Trainer, devices: list[str], threads: int) -> Executor:
    places = _FORK.SimpleQueue()
    for device in devices:
        places.put(device)
    executor = ProcessPoolExecutor(len(devices), _FORK, _Worker.begin, (trainer, places, threads))
    result_of(executor.submit(_Worker.do, id))  # forks them all, and brings a fault of the start
    return executor


class _Worker:
    """What one of the pool's processes holds."""

    trainer: Trainer
    fault: BaseException | None = None

    @classmethod
    def begin(cls, trainer: Trainer, places: Any, threads: int) -> None:
        cls.trainer = trainer
        try:
            trainer.start(places.get(), slot=0, threads=threads)
        except (Exception, SystemExit) as error:  # the executor would hide it
            cls.fault = error

    @classmethod
    def do(cls, work: Callable[[Trainer], T]) -> T:
        try:
            if cls.fault:
                raise cls.fault
            return work(cls.trainer)
        except (BadUpdate, InputError):
            raise
        except (Exception, SystemExit) as error:  # a user's own type may not survive pickling
            raise RunError(describe_failure(error)) from None


def _devices(wanted: str) -> list[str]:
    from hflbed.learning.training.devices import candidates

    return candidates(wanted)
