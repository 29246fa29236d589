"""What a model expects at each place of a document, read from the annotations of its fields."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, PlainValidator, RootModel, Tag
from pydantic.fields import FieldInfo

from mgnode.config.syntax import Place

Kind = Literal["model", "dict", "list", "union", "literal", "number", "other"]
_COLLECTIONS = ("model", "dict", "list")


@dataclass(frozen=True)
class Shape:
    _type: Any
    optional: bool = False  # It has a default.

    @classmethod
    def of(cls, annotation: Any, *, optional: bool = False) -> "Shape":
        """Skips the wrappers that leave no trace in a document: `Annotated`, `| None` and `RootModel`."""
        arguments = get_args(annotation)
        if get_origin(annotation) is Annotated:
            replaced = any(isinstance(note, PlainValidator) for note in arguments[1:])  # it takes what it likes
            return cls.of(Any if replaced else arguments[0], optional=optional)
        if get_origin(annotation) in (Union, UnionType) and len(arguments) == 2 and NoneType in arguments:
            return cls.of(arguments[arguments[0] is NoneType], optional=optional)
        if isinstance(annotation, type) and not arguments and issubclass(annotation, RootModel):
            return cls.of(annotation.model_fields["root"].annotation, optional=optional)
        return cls(annotation, optional)

    @cached_property
    def kind(self) -> Kind:
        origin = get_origin(self._type) or self._type
        if origin in (Union, UnionType):
            return "union"
        if origin is Literal:
            return "literal"
        if origin in (float, int):
            return "number"
        if not isinstance(origin, type) or issubclass(origin, str | bytes):
            return "other"
        if issubclass(origin, BaseModel):
            return "model"
        return "dict" if issubclass(origin, Mapping) else "list" if issubclass(origin, Sequence | Set) else "other"

    @cached_property
    def fields(self) -> dict[str, FieldInfo]:
        """The fields of a model, under the names that a file uses."""
        fields = self._type.model_fields if self.kind == "model" else {}
        return {
            alias if isinstance(alias := field.validation_alias, str) else name: field for name, field in fields.items()
        }

    def child(self, key: str | int) -> "Shape":
        arguments = get_args(self._type)
        if self.kind == "model" and (field := self.fields.get(str(key))):
            annotation = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
            return Shape.of(annotation, optional=not field.is_required())
        if self.kind == "union":
            return Shape.of(next((member for member in arguments if key in _tags(member)), Any))
        if self.kind == "dict" and arguments:
            return Shape.of(arguments[1])
        if self.kind == "list" and arguments and isinstance(key, int):
            items = [item for item in arguments if item is not ...]  # a tuple has one for each position
            return Shape.of(items[min(key, len(items) - 1)])
        return Shape(Any)

    def follow(self, location: Place) -> tuple[Place, "Shape"]:
        """An error's location without the tags of unions, and the shape that holds its last key."""
        place: list[str | int] = []
        shape = holder = self
        for key in location:
            if shape.kind != "union" and key != "[key]":
                place.append(key)
                holder = shape
            shape = shape.child(key)
        return tuple(place), holder

    def prepare(self, data: object) -> object:
        """A copy of the data without the differences between what a person means and what pydantic takes.

        A section with nothing under it is empty. A number with nothing after its key stays an error, because
        reading it as zero would hide a slip.
        """
        kind = self.kind
        if data is None and kind in _COLLECTIONS:
            return [] if kind == "list" else {}
        if kind == "literal":
            return next((choice for choice in get_args(self._type) if str(choice) == data), data)
        if isinstance(data, bool) and kind in ("number", "union"):
            return str(data).lower()  # Pydantic would take it for the number 1 or 0.
        if isinstance(data, list) and kind in _COLLECTIONS:
            return [self.child(index).prepare(item) for index, item in enumerate(data)]
        if isinstance(data, dict) and kind in _COLLECTIONS:
            children = ((key, value, self.child(key)) for key, value in data.items())
            return {
                key: shape.prepare(value)
                for key, value, shape in children
                if not (value is None and shape.optional and shape.kind in _COLLECTIONS)
            }
        return data


def _tags(member: Any) -> list[object]:
    """What an error's location may call this member of a union: its `Tag`, or the value of a field such as `kind`."""
    tags: list[object] = [note.tag for note in get_args(member) if isinstance(note, Tag)]
    for field in Shape.of(member).fields.values():
        tags += get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    return tags
