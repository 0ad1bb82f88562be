"""One graph inside an asyncio web service, for any number of patients. Needs aiohttp.

python examples/web_service.py 8080

POST   /patients/NAME   a JSON list of samples, in mV at 250 Hz; answers with the new beats
DELETE /patients/NAME   ends the recording; answers with the last beats
"""

import asyncio
import sys
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor

from aiohttp import web

import ecgflow

PIPELINE = {
    "version": 1,
    "max_latency": "1s",
    "nodes": {
        "ecg": {"type": "push", "fs": 250, "unit": "mV"},
        "beats": {"type": "detect_beats", "input": "ecg"},
        "waves": {"type": "delineate", "input": {"signal": "ecg", "beats": "beats"}},
        "intervals": {"type": "measure_intervals", "input": "waves"},
    },
}
COLUMNS = ["sample", "time", "rr_ms", "qrs_ms", "qt_ms"]


def make_app() -> web.Application:
    pipeline = ecgflow.load(PIPELINE)
    found = defaultdict(list)
    worker = ThreadPoolExecutor(1)  # the graph works here, so the event loop never waits for it

    def keep(table: ecgflow.Table) -> None:
        for row in zip(*(table[name].tolist() for name in COLUMNS), strict=True):
            values = (None if value != value else value for value in row)  # JSON has no NaN
            found[table.stream].append(dict(zip(COLUMNS, values, strict=True)))

    async def answer(patient: str, action: Callable[[], None]) -> web.Response:
        def act() -> list[dict[str, float | None]]:
            action()
            return found.pop(patient, [])

        try:
            return web.json_response(await asyncio.wrap_future(worker.submit(act)))
        except ecgflow.InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None

    async def take_samples(request: web.Request) -> web.Response:
        patient = request.match_info["patient"]
        try:
            samples = await request.json()
        except ValueError:
            raise web.HTTPBadRequest(text="the body must be a JSON list of samples") from None
        return await answer(patient, lambda: pipeline.push("ecg", samples, stream=patient))

    async def discharge(request: web.Request) -> web.Response:
        patient = request.match_info["patient"]
        return await answer(patient, lambda: pipeline.end("ecg", stream=patient))

    async def lifetime(app: web.Application) -> AsyncIterator[None]:
        with pipeline, worker:
            yield

    pipeline.subscribe("intervals", keep)
    app = web.Application()
    app.cleanup_ctx.append(lifetime)
    app.router.add_post("/patients/{patient}", take_samples)
    app.router.add_delete("/patients/{patient}", discharge)
    return app


if __name__ == "__main__":
    web.run_app(make_app(), host="127.0.0.1", port=int(sys.argv[1]) if sys.argv[1:] else 8080)
