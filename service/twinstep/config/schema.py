"""The whole config, section by section."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from twinstep.config.base import Section
from twinstep.config.constraints import ConstraintSettings
from twinstep.config.files import FileSettings
from twinstep.config.inputs import DriftSettings, InputSettings
from twinstep.config.kafka import KafkaSettings
from twinstep.config.limits import LimitSettings
from twinstep.config.metrics import MetricsSettings
from twinstep.config.objective import ObjectiveSettings
from twinstep.config.policy import GradientSettings, PolicySettings, RegretSettings
from twinstep.config.stream import PeriodSettings, StreamSettings
from twinstep.config.study import StudySettings
from twinstep.config.truth import TruthSettings
from twinstep.config.variables import VariableSettings
from twinstep.config.workers import WorkerSettings


class Config(Section):
    """A twinstep config."""

    simulator: str
    """A bundled name, "file.py:object" (relative to this file) or "package.module:object"."""
    seed: int = 0
    """With the twin's name, it fixes every random draw."""
    goal: Literal["minimize", "maximize"] = "minimize"
    """What to do with the simulator's output."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for the simulator."""
    decision: dict[str, VariableSettings] = Field(default_factory=dict)
    """The variables to choose, by name."""
    constraints: dict[str, ConstraintSettings] = Field(default_factory=dict)
    """Limits on several variables together, by a name of your choice."""
    inputs: dict[str, InputSettings] = Field(default_factory=dict)
    """The simulator's random inputs, by name."""
    stream: StreamSettings = Field(default_factory=StreamSettings)
    period: PeriodSettings | None = None
    policy: PolicySettings = Field(default_factory=PolicySettings)
    gradient: GradientSettings = Field(default_factory=GradientSettings)
    regret: RegretSettings = Field(default_factory=RegretSettings)
    objective: ObjectiveSettings = Field(default_factory=ObjectiveSettings)
    drift: DriftSettings = Field(default_factory=DriftSettings)
    truth: TruthSettings = Field(default_factory=TruthSettings)
    study: StudySettings = Field(default_factory=StudySettings)
    file: FileSettings = Field(default_factory=FileSettings)
    workers: WorkerSettings = Field(default_factory=WorkerSettings)
    limits: LimitSettings = Field(default_factory=LimitSettings)
    kafka: KafkaSettings = Field(default_factory=KafkaSettings)
    metrics: MetricsSettings = Field(default_factory=MetricsSettings)

    _origin: str = PrivateAttr("config")
    _base: Path = PrivateAttr(default_factory=Path.cwd)

    @property
    def has_gaps(self) -> bool:
        return any(each.gaps for each in self.inputs.values())

    @property
    def origin(self) -> str:
        """What errors call this config: its file's name."""
        return self._origin

    @property
    def base(self) -> Path:
        """The folder that its paths start from."""
        return self._base

    @model_validator(mode="after")
    def _time_is_named_where_needed(self) -> Self:
        if self.stream.time is None:
            users = [f"inputs.{name}.gaps" for name, model in self.inputs.items() if model.gaps]
            if self.period and self.period.every:
                users.append("period.every")
            if users:
                raise ValueError(f"{users[0]} needs the event time. Set stream.time to the field that holds it")
        return self
