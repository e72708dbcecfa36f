"""The OpenAPI document. `python -m ambifix_service.api.openapi` prints it."""

import inspect
import json
from functools import cache
from typing import Any

import ambifix
from ambifix.checking import Schema, describe_model, publish
from ambifix_service.api.examples import ANSWERS, EXAMPLES
from ambifix_service.api.routes import ROUTES, Route
from ambifix_service.api.schema import ARRAY_FORMS, list_of, reference, schema_of
from ambifix_service.errors import STATUS_OF
from ambifix_service.work.batches import BatchRequest

_DESCRIPTION = """\
GNSS integer ambiguity resolution. Post two receivers' observations, an RTK engine's residuals, \
or its float ambiguities and their covariance. Get integers, a position, and a decision on \
whether to trust them.

A body is read as JSON whatever its `Content-Type`, and may be sent with `Content-Encoding: gzip`. \
The same request always gives the same complete answer.

The header `X-Timeout-Ms` says how long the caller will wait. A request that has not been started \
by then gets 503, and is not solved."""
_REFUSALS = {
    400: "The body is not JSON.",
    401: "The service has keys, and the request has none of them.",
    408: "The body came too slowly.",
    413: "Past a limit, which is named.",
    415: "A Content-Encoding other than gzip.",
    422: "The input cannot be used. `detail` says why, and what to do.",
    429: "The key is past its quota. Try again after `Retry-After` seconds.",
    503: "Overloaded, or past `X-Timeout-Ms`. Try again after `Retry-After` seconds.",
}
_TEXT = {"type": "string"}
_ERROR = {
    "description": "Problem details (RFC 9457).",
    "type": "object",
    "properties": {
        "type": _TEXT,
        "title": _TEXT,
        "status": {"type": "integer"},
        "code": {
            **_TEXT,
            "enum": [*STATUS_OF, "http_error"],
            "description": "A stable name for the cause.",
        },
        "field": {**_TEXT, "description": "The field at fault, if one is."},
        "detail": {**_TEXT, "description": "The cause, and what to do."},
    },
    "required": ["type", "title", "status", "code", "detail"],
}


def _object(**properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "required": [next(iter(properties))]}


def _content(description: str, schema: Schema, media_type: str = "application/json") -> Schema:
    return {"description": description, "content": {media_type: {"schema": schema}}}


def _refusal(description: str) -> Schema:
    return _content(description, reference("Error"), "application/problem+json")


def _operation(route: Route, components: dict[str, Schema], first_answer: Any) -> Schema:
    name = route.function.__name__
    request_name = f"{name.title().replace('_', '')}Request"
    components[request_name] = publish(route.schema)
    request = reference(request_name)
    answer = schema_of(inspect.signature(route.function).return_annotation, components)
    description = inspect.getdoc(route.function)
    if route.batch:
        problems, request = list_of(request), publish(describe_model(BatchRequest))
        request["properties"]["problems"] |= problems
        single = answer["$ref"].rpartition("/")[2]
        components[f"{single}OrError"] = {
            "description": "An answer, or else `error` and the problem's `id`.",
            "type": "object",
            "properties": components[single]["properties"] | {"error": reference("Error")},
        }
        answer = _object(results=list_of(reference(f"{single}OrError")))
        description = "Results come in the order of the problems. A bad problem fails alone."
    examples = {title: {"value": value} for title, value in EXAMPLES[route.path].items()}
    answered = _content("The answer.", answer)
    answered["content"]["application/json"]["examples"] = {
        next(iter(examples)): {"value": first_answer}
    }
    timing = {"description": "Milliseconds spent: `solve` and `total`.", "schema": _TEXT}
    return {
        "tags": ["Batches" if route.batch else "Solving" if route.interruptible else "Toolbox"],
        "summary": route.summary,
        "description": description,
        "operationId": name + "_batch" * route.batch,
        "security": [{}, {"bearer": []}],
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": request, "examples": examples}},
        },
        "responses": {
            "200": answered | {"headers": {"Server-Timing": timing}},
            **{str(status): {"$ref": f"#/components/responses/{status}"} for status in _REFUSALS},
        },
    }


def _probe(name: str, summary: str, responses: Schema) -> Schema:
    operation = {"tags": ["Operations"], "summary": summary, "operationId": name}
    return {"get": operation | {"description": "It needs no key.", "responses": responses}}


@cache
def document() -> dict[str, Any]:
    schemas = {**ARRAY_FORMS, "Error": _ERROR}
    answers = json.loads(ANSWERS.read_bytes())
    paths = {
        route.path: {"post": _operation(route, schemas, answers[route.path])} for route in ROUTES
    }
    fine = {"200": _content("It is.", _object(status=_TEXT))}
    paths["/healthz"] = _probe("healthz", "Whether the worker is alive", fine)
    draining = {"503": _refusal("It is shutting down, or its kernels are not ready yet.")}
    paths["/readyz"] = _probe("readyz", "Whether it should get requests", fine | draining)
    text = {"200": _content("The sums over all workers.", _TEXT, "text/plain")}
    paths["/metrics"] = _probe("metrics", "Prometheus metrics", text)
    return {
        "openapi": "3.1.0",
        "info": {"title": "ambifix", "version": ambifix.__version__, "description": _DESCRIPTION},
        "paths": paths,
        "components": {
            "schemas": dict(sorted(schemas.items())),
            "responses": {str(status): _refusal(text) for status, text in _REFUSALS.items()},
            "securitySchemes": {"bearer": {"type": "http", "scheme": "bearer"}},
        },
    }


if __name__ == "__main__":
    print(json.dumps(document(), indent=1, ensure_ascii=False))
