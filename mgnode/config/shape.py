"""What a model expects at each place of a document, read from pydantic's core schema."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from mgnode.config.syntax import Place

_COLLECTIONS = {"model-fields", "dict", "list", "tuple", "set", "frozenset"}
_ANYTHING = {"type": "any"}


@dataclass(frozen=True)
class Shape:
    _schema: Mapping[str, Any]
    _definitions: dict[str, Any]
    optional: bool  # It has a default.

    @classmethod
    def of(cls, model: type[BaseModel]) -> "Shape":
        return cls(_ANYTHING, {}, optional=False)._enter(model.__pydantic_core_schema__)

    def _enter(self, schema: Mapping[str, Any]) -> "Shape":
        """Skips the wrappers that leave no trace in a document: validators, defaults and references."""
        optional = False
        while "schema" in schema or "schema_ref" in schema:
            optional |= schema["type"] == "default"
            self._definitions.update((entry["ref"], entry) for entry in schema.get("definitions", ()))
            schema = schema["schema"] if "schema" in schema else self._definitions[schema["schema_ref"]]
        return Shape(schema, self._definitions, optional)

    @property
    def fields(self) -> dict[str, Any]:
        """The fields of a model, under the names that a file uses."""
        return {
            alias if isinstance(alias := field.get("validation_alias"), str) else name: field
            for name, field in self._schema.get("fields", {}).items()
        }

    def child(self, key: str | int) -> "Shape":
        schema = self._schema
        if schema["type"] == "tagged-union":
            return self._enter(schema["choices"].get(key, _ANYTHING))
        if schema["type"] == "model-fields":
            return self._enter(self.fields.get(str(key), _ANYTHING))
        item = schema.get("values_schema") or schema.get("items_schema") or _ANYTHING
        if isinstance(item, list):  # A tuple has one schema for each position, and the last may repeat.
            item = item[min(key, len(item) - 1)] if isinstance(key, int) else _ANYTHING
        return self._enter(item)

    def follow(self, location: Place) -> tuple[Place, "Shape"]:
        """An error's location without the tags of unions, and the shape that holds its last key."""
        place: list[str | int] = []
        shape = holder = self
        for key in location:
            if not shape._schema["type"].endswith("union") and key != "[key]":
                place.append(key)
                holder = shape
            shape = shape.child(key)
        return tuple(place), holder

    def prepare(self, data: object) -> object:
        """A copy of the data without the differences between what a person means and what pydantic takes.

        A section with nothing under it is empty. A number with nothing after its key stays an error, because
        reading it as zero would hide a slip.
        """
        kind = self._schema["type"]
        if data is None and kind in _COLLECTIONS:
            return {} if kind in ("model-fields", "dict") else []
        if kind == "literal":
            return next((choice for choice in self._schema["expected"] if str(choice) == data), data)
        if isinstance(data, bool) and kind in ("float", "int", "union", "tagged-union"):
            return str(data).lower()  # Pydantic would take it for the number 1 or 0.
        if isinstance(data, list) and kind in _COLLECTIONS:
            return [self.child(index).prepare(item) for index, item in enumerate(data)]
        if isinstance(data, dict) and kind in _COLLECTIONS:
            children = ((key, value, self.child(key)) for key, value in data.items())
            return {
                key: shape.prepare(value)
                for key, value, shape in children
                if not (value is None and shape.optional and shape._schema["type"] in _COLLECTIONS)
            }
        return data
