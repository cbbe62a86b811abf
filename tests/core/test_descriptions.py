from pydantic import Field

from twinstep.config.base import Section


class Parent(Section):
    size: int = 1
    """Inherited."""


class Child(Parent):
    lambda_: float = Field(0.5, alias="lambda")
    """Two
    lines."""
    bare: int = 0


def test_a_keys_docstring_is_its_description_in_the_schema():
    described = {key: each.get("description") for key, each in Child.model_json_schema()["properties"].items()}
    assert described == {"size": "Inherited.", "lambda": "Two\nlines.", "bare": None}
