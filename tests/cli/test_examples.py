"""The programs in ``examples/``."""

import asyncio
import runpy

import numpy as np
import pytest
from aiohttp.test_utils import TestClient, TestServer

from tests.support import ROOT, cli, read_csv, simulated


def test_the_custom_node(tmp_path):
    done = cli("run", ROOT / "examples/custom_node.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = read_csv(tmp_path / "out/rate.csv")
    assert float(rows[60]["bpm"]) == pytest.approx(70, abs=2)
    assert float(rows[-1]["bpm"]) == pytest.approx(110, abs=3)


def test_the_web_service_serves_several_patients_at_once():
    app = runpy.run_path(str(ROOT / "examples/web_service.py"))["make_app"]()

    async def patient(client, rate):
        samples, truth = simulated(fs=250, duration=15, heart_rate=rate)
        beats = []
        for packet in np.array_split(samples, 30):
            beats += await (await client.post(f"/patients/{rate}", json=packet.tolist())).json()
        assert (await client.post(f"/patients/{rate}", json=["x"])).status == 400
        beats += await (await client.delete(f"/patients/{rate}")).json()
        np.testing.assert_allclose([beat["time"] for beat in beats], truth["time"], atol=0.01)

    async def main():
        async with TestClient(TestServer(app, host="127.0.0.1")) as client:
            await asyncio.gather(*(patient(client, rate) for rate in (55, 80, 120)))

    asyncio.run(main())
