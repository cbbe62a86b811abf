"""The `[study]` section."""

from typing import Any, Literal

from pydantic import Field

from twinstep.config.base import Section


class VariantSettings(Section):
    """Keys that replace the config's own for one entry of `--policies`."""

    policy: dict[str, Any] = Field(default_factory=dict)
    """Keys of [policy]. `name` defaults to the entry's name."""
    gradient: dict[str, Any] = Field(default_factory=dict)
    """Keys of [gradient]."""
    regret: dict[str, Any] = Field(default_factory=dict)
    """Keys of [regret]."""
    objective: dict[str, Any] = Field(default_factory=dict)
    """Keys of [objective]."""


class StudySettings(Section):
    """How `twinstep study` runs and scores."""

    start: Literal["config", "random"] = "config"
    """Where each run starts: as the twin would, or at a random feasible point that all policies share."""
    replications: int | None = Field(None, ge=4)
    """With no exact objective, the replications that score a decision. The default is 2000 / runs, within 50 to 250."""
    policies: dict[str, VariantSettings] = Field(default_factory=dict)
    """Settings for single entries of `--policies`. An entry may have any name, to compare variants of one policy."""
