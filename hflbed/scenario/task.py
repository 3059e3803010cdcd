"""The ``task`` part of a scenario: what the clients train, on which data, and how."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, field_validator, model_validator

OWN_MODELS = ("small-cnn", "paper-cnn")

_TRAINING = {
    "partition",
    "epochs",
    "steps",
    "batch_size",
    "optimizer",
    "learning_rate",
    "momentum",
    "weight_decay",
    "clip_norm",
    "augmentation",
}
_IMAGES = _TRAINING | {"model", "path", "image_size_px"}
_USERS = _TRAINING | {"path", "options", "workers"}

# The keys that each built-in task reads, and its defaults where they differ from the fields'.
_BUILT_IN: dict[str, tuple[set[str], dict[str, Any]]] = {
    "digits": (_TRAINING | {"model"}, {"model": "small-cnn", "steps": 15, "learning_rate": 0.03}),
    "payload": ({"parameters"}, {"parameters": 591_066}),
    "cifar10": (_IMAGES, {"model": "paper-cnn", "epochs": 1}),
    "mnist": (_IMAGES, {"model": "small-cnn", "epochs": 1}),
    "fashion-mnist": (_IMAGES, {"model": "small-cnn", "epochs": 1}),
    "image-folder": (_IMAGES, {"model": "paper-cnn", "epochs": 1}),
}

Count = Annotated[int, Field(ge=1, strict=True)]
Whole = Annotated[int, Field(ge=0, strict=True)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class FromRound(Section):
    from_round: dict[int, NonNegative]


def _refuse_unused(section: BaseModel, used: set[str], user: str) -> None:
    """A setting that silently did nothing would mislabel an experiment."""
    for key, field in type(section).model_fields.items():
        if key not in used and getattr(section, key) != field.get_default(
            call_default_factory=True
        ):
            raise ValueError(f"{key} does not apply to {user}")


class Partition(Section):
    """How the training set is divided. A bare kind stands for ``{kind: ...}``."""

    kind: Literal["iid", "dirichlet", "shards", "unequal", "sizes"] = "iid"
    alpha: Positive = 0.5
    shards_per_client: Count = 2
    sigma: NonNegative = 1.0
    samples: tuple[Whole, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _from_kind(cls, value: Any) -> Any:
        return {"kind": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = {
            "iid": "kind",
            "dirichlet": "alpha",
            "shards": "shards_per_client",
            "unequal": "sigma",
            "sizes": "samples",
        }
        _refuse_unused(self, {"kind", keys[self.kind]}, f"the kind {self.kind}")
        if self.kind == "sizes" and not any(self.samples):
            raise ValueError("the kind sizes needs samples: a count for each client, not all 0")
        return self


class Augmentation(Section):
    flip: bool = False
    shift_px: Whole = 0


class TaskSettings(Section):
    """Validation fills in the task's own defaults, so a run's record holds what was used."""

    name: str = "digits"
    parameters: Count | None = None
    path: Path | None = None
    options: dict[str, JsonValue] = Field(default_factory=dict)
    model: str | None = None
    image_size_px: Count | None = None
    partition: Partition = Partition()
    epochs: Count | None = None
    steps: Count | None = None
    batch_size: Count = 32
    optimizer: Literal["sgd", "adam", "adamw"] = "sgd"
    learning_rate: NonNegative | FromRound = 0.01
    momentum: Annotated[float, Field(ge=0, lt=1)] = 0.9
    weight_decay: NonNegative = 0.0
    clip_norm: Positive | None = None
    augmentation: Augmentation = Augmentation()
    workers: Whole = 0

    @property
    def is_users(self) -> bool:
        return self.name not in _BUILT_IN

    @property
    def is_cached(self) -> bool:
        """Whether the task's data is decoded into the host's cache."""
        return not self.is_users and self.name not in ("digits", "payload")

    def learning_rate_in(self, round: int) -> float:
        if not isinstance(self.learning_rate, FromRound):
            return self.learning_rate
        rates = self.learning_rate.from_round
        return rates[max(start for start in rates if start <= max(round, 1))]

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, value: Any) -> Any:
        given = {"name": value} if isinstance(value, str) else value
        if not isinstance(given, dict):
            return given
        name = str(given.get("name", "digits"))
        defaults = dict(_BUILT_IN[name][1]) if name in _BUILT_IN else {"epochs": 1}
        if given.get("epochs") is not None or given.get("steps") is not None:
            defaults |= {"epochs": None, "steps": None}
        if given.get("optimizer") in ("adam", "adamw"):
            defaults["learning_rate"] = 0.001
        return given | {key: value for key, value in defaults.items() if given.get(key) is None}

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        file, _, function = name.rpartition(":")
        if name in _BUILT_IN or (file.endswith(".py") and function.isidentifier()):
            return name
        raise ValueError(f"{name!r} is not one of {', '.join(_BUILT_IN)} or FILE.py:FUNCTION")

    @model_validator(mode="after")
    def _check(self) -> Self:
        used = _USERS if self.is_users else _BUILT_IN[self.name][0]
        _refuse_unused(self, used | {"name"}, f"the task {self.name}")
        if self.epochs and self.steps:
            raise ValueError("give epochs or steps, not both; set the other to null")
        if self.path is None and (self.name == "image-folder" or self.image_size_px):
            raise ValueError("path must name a folder of train/CLASS/* and test/CLASS/* images")
        if self.path and "path" in self.options:
            raise ValueError("path is given twice: once here and once in options")
        return self
