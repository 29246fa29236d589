"""The OpenAPI document, from the routes and the models that the server itself uses."""

import re
from typing import Any

from pydantic.json_schema import JsonSchemaMode, models_json_schema

from mgnode.daemon.admin.api import ROUTES, Route
from mgnode.daemon.admin.messages import Error
from mgnode.daemon.admin.token import FILE
from mgnode.daemon.view.models import Model
from mgnode.version import VERSION

Json = dict[str, Any]

REFERENCE = "#/components/schemas/{model}"


def document() -> Json:
    used: list[tuple[type[Model], JsonSchemaMode]] = [(Error, "serialization")]
    used += [(route.reply, "serialization") for route in ROUTES]
    used += [(model, "validation") for route in ROUTES for model in route.models]
    token = {"type": "http", "scheme": "bearer", "description": f"The content of {FILE} in the state folder."}
    return {
        "openapi": "3.1.0",
        "info": {"title": "mgnode admin API", "version": VERSION},
        "paths": {route.path: {route.method.lower(): _operation(route)} for route in ROUTES},
        "components": {
            "schemas": models_json_schema(used, ref_template=REFERENCE)[1]["$defs"],
            "securitySchemes": {"token": token},
        },
    }


def _operation(route: Route) -> Json:
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    for name, schema in (route.query.model_json_schema()["properties"] if route.query else {}).items():
        parameters.append({"name": name, "in": "query", "description": schema.pop("description"), "schema": schema})
    operation: Json = {
        "operationId": route.handler.__name__,
        "summary": route.handler.__doc__,
        "parameters": parameters,
        "responses": {
            "200": {"description": "Done.", "content": _content(route.reply)},
            "default": {"description": "What is wrong, and the cure.", "content": _content(Error)},
        },
    }
    if route.body:
        body = {"description": f"At most {route.limit:,} bytes.", "required": True, "content": _content(*route.models)}
        operation |= {"requestBody": body}
    if route.method == "POST":
        operation["security"] = [{"token": []}]
    return operation


def _content(*models: type[Model]) -> Json:
    if not models:
        return {"text/csv": {"schema": {"type": "string"}}, "application/json": {"schema": {}}}
    references = [{"$ref": REFERENCE.format(model=model.__name__)} for model in models]
    return {"application/json": {"schema": {"oneOf": references} if len(models) > 1 else references[0]}}
