"""The pages that take files, show how they were read, start a flow and follow it to its report."""

import uuid
from typing import Any
from urllib.parse import parse_qsl

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from driftline.engine.catalog import flow_names, flow_summary, load_flow
from driftline.engine.parameters import validate
from driftline.errors import DriftlineError, InputError
from driftline.report import readings
from driftline.service.site import work
from driftline.service.site.context import page, site_of
from driftline.service.site.form import Form
from driftline.storage.pieces import fingerprint

LARGEST_FORM_BYTES = 2**20


def flows(request: Request) -> Response:
    """The flows that can be started."""
    return page(request, "flows.html", flows={name: flow_summary(name) for name in flow_names()})


async def upload(request: Request) -> Response:
    """Take one file, which is the whole body of the request."""
    uploads = site_of(request).uploads
    name = request.query_params.get("name", "")
    uploads.require_size(name, int(request.headers.get("content-length", 0)))
    try:
        await uploads.receive(request.path_params["bundle"], name, request.stream())
    except ClientDisconnect:
        return Response(status_code=400)
    return Response(status_code=201)


def blank_form(request: Request) -> Response:
    """A flow's form, before anything is entered."""
    return _form_page(request, _form(request, {}))


async def submitted_form(request: Request) -> Response:
    """Show how the files are read, or start the flow."""
    body = b""
    async for block in request.stream():
        body += block
        if len(body) > LARGEST_FORM_BYTES:
            raise HTTPException(413, "the form is too large")
    return await run_in_threadpool(_act_on, request, dict(parse_qsl(body.decode(errors="replace"))))


def _form(request: Request, entered: dict[str, str]) -> Form:
    site = site_of(request)
    if (name := request.path_params["flow"]) not in flow_names():
        raise HTTPException(404, f"there is no flow {name}")
    return Form(load_flow(name), entered, site.store, site.uploads)


def _act_on(request: Request, entered: dict[str, str]) -> Response:
    """Start the flow if the form has the seal of these values. Otherwise show the readings, with the seal."""
    site = site_of(request)
    form = _form(request, entered)
    try:
        values = form.values()
        # Prefect checks the types, so it is given numbers and not the text that was typed.
        typed = validate(form.flow.parameters, values).model_dump(mode="json", include=set(values))
        names = {field.name: site.uploads.names(field.bundle) for field in form.given if field.bundle}
        seal = fingerprint([site.seal_key, form.flow.name, values, names])
        if entered.get(".start") == seal:
            return RedirectResponse(f"/started/{site.flow_runs.start(form.flow.name, typed)}", 303)
        accounts = site.apart(work.readings, site.store.url, site.uploads.folder, form.flow.name, values)
    except DriftlineError as error:
        status = 422 if isinstance(error, InputError) else 503
        return _form_page(request, form, status, error=site.uploads.without_paths(str(error)))
    return _form_page(
        request, form, seal=seal, readings=readings.section(accounts), changed=".start" in entered
    )


def _form_page(request: Request, form: Form, status: int = 200, **shown: Any) -> Response:
    shown = {"error": "", "seal": "", "readings": None, "changed": False, **shown}
    return page(request, "form.html", status, form=form, summary=flow_summary(form.flow.name), **shown)


def started(request: Request) -> Response:
    """Follow a flow run, and go on to its report once there is one."""
    site = site_of(request)
    asked: uuid.UUID = request.path_params["flow_run"]
    flow_run = site.flow_runs.find(str(asked))
    if flow_run is None:
        raise HTTPException(404, "Prefect knows no such run")
    if len(flow_run.stored) == 1:
        return RedirectResponse(f"/runs/{flow_run.stored[0]}", 303)
    return page(
        request,
        "started.html",
        flow_run=flow_run,
        message=site.uploads.without_paths(flow_run.message),
        lines=site.flow_runs.last_lines(flow_run.id),
        in_prefect=site.prefect_link(request, flow_run.id),
    )


ROUTES = [
    Route("/new", flows),
    Route("/new/{flow}", blank_form),
    Route("/new/{flow}", submitted_form, methods=["POST"]),
    Route("/uploads/{bundle}", upload, methods=["PUT"]),
    Route("/started/{flow_run:uuid}", started),
]
