"""Both pages in headless Chromium. The `page` fixture fails a test on any console error."""

import contextlib
import re
import signal as signals
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from staging import FS, HOSTILE, ended, events, monitor, piece, recording, report

from ecgflow import Gap, Signal
from ecgflow.views.legend import CLASS_COLOURS, PAPER, TWELVE_LEADS, WAVE_COLOURS

expect = pytest.importorskip("playwright.sync_api").expect

PHONE = {"width": 360, "height": 740}
COLUMNS_WITH = """(colour) => {
  const canvas = document.querySelector(".tile:not([hidden]) canvas"), { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  const wanted = [1, 3, 5].map(at => parseInt(colour.slice(at, at + 2), 16)), columns = new Set();
  for (let i = 0; i < data.length; i += 4) {
    if (wanted.every((value, k) => Math.abs(data[i + k] - value) < 45)) columns.add(i / 4 % width);
  }
  return [...columns].sort((a, b) => a - b);
}"""


@pytest.fixture(autouse=True)
def _never_stalls(monkeypatch):
    monkeypatch.setattr("ecgflow.views.monitor.scene._SILENCE", 600.0)


@contextlib.contextmanager
def watching(page, *ports, **settings):
    """A monitor with the page open on it. The page leaves first, so that no request fails."""
    with monitor(*ports, **settings) as writer:
        page.goto(writer.server.url + (f"?token={settings['token']}" if settings else ""))
        expect(page.locator("#connection")).to_have_text("connected")
        yield writer
        page.goto("about:blank")


def drawn(page, colour, beyond=0):
    """The canvas's columns that have a colour, once there is one to the right of `beyond`."""
    for _ in range(600):
        if (columns := page.evaluate(COLUMNS_WITH, colour)) and columns[-1] > beyond:
            return columns
        page.wait_for_timeout(100)
    raise AssertionError(f"{colour} was never drawn")


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")


def test_live_beats_appear_and_an_alarm_shows(page):
    signal, beats = recording(20, heart_rate=120, variability=0, ectopic=0.2)
    with watching(page, "signal", "beats", "events", token="correct-horse") as writer:
        expect(page.locator("#waiting")).to_be_visible()
        expect(page.locator("footer")).to_contain_text("not a medical device")
        writer.write("signal", piece(signal, 0, 1000))
        expect(page.locator(".scale")).to_have_text("lead II · 25 mm/s · 10 mm/mV")
        drawn(page, PAPER["ink"])
        assert not page.evaluate(COLUMNS_WITH, WAVE_COLOURS["t"])

        writer.write("beats", piece(beats, 0, 1000))
        expect(page.locator("[data-vital=rate]")).to_have_text("120")
        expect(page.locator("[data-vital=qrs_ms]")).to_have_text("90")
        writer.write("signal", piece(signal, 1000, 5000))
        writer.write("beats", piece(beats, 1000, 5000))
        expect(page.locator(".tile")).to_have_attribute("data-beats", str(len(beats)))
        drawn(page, WAVE_COLOURS["t"])
        drawn(page, CLASS_COLOURS["V"])

        expect(page.locator(".alarm")).to_have_count(0)
        writer.write("events", events([("tachycardia", 2, None)], 5))
        expect(page.get_by_role("alert")).to_have_text("Tachycardia")
        expect(page).to_have_title(re.compile("bed: Tachycardia"))
        writer.write("events", events([("pause", 6, 9), ("lead_off", 19, None)], 20))
        expect(page.locator(".alarm.over")).to_have_text("Pause")  # brief, and not missed
        expect(page.locator(".signal dd")).to_have_text("Lead off")
        expect(page.locator("[data-vital=rate]")).to_have_text("\N{EN DASH}")
        assert all(url.startswith(writer.server.url) for url in page.requested)


def test_a_dangerous_rhythm_is_red_and_first(page):
    with watching(page, "signal", "beats", "events") as writer:
        for name in ("bed 1", "bed 2"):
            for port, block in zip(("signal", "beats"), recording(4, name), strict=True):
                writer.write(port, block)
        writer.write("events", events([("pause", 1, None)], 4, "bed 1"))
        found = [("bradycardia", 0, None), ("pause", 1, None), ("asystole", 2, None)]
        writer.write("events", events(found, 4, "bed 2"))
        calm, grave = (page.locator(".tile", has_text=name) for name in ("bed 1", "bed 2"))
        expect(grave.locator(".alarm")).to_have_text(["Asystole", "Pause", "Bradycardia"])
        expect(grave).to_have_css("outline-color", "rgb(229, 48, 76)")
        expect(grave.locator("[data-vital=rate]")).to_have_text("\N{EN DASH}")
        expect(page).to_have_title(re.compile("bed 2: Asystole"))
        assert grave.bounding_box()["x"] < calm.bounding_box()["x"]


def test_several_leads_are_drawn_and_one_that_is_off_leaves_the_others(page):
    signal, _ = recording(4)
    samples = signal.samples * [np.nan, 1, -0.5]
    block = Signal("bed", 0, samples, FS, ("I", "II", "V5"), "mV", invalid=(0,))
    bands_with_ink = COLUMNS_WITH.replace("i / 4 % width", "Math.floor(3 * i / 4 / width / height)")
    bands_with_ink = bands_with_ink.replace("if (wanted", "if (i / 4 % width > 150 && wanted")
    with monitor("signal", lead="all") as writer:
        page.goto(writer.server.url)
        writer.write("signal", block)
        expect(page.locator(".scale")).to_have_text("leads I, II, V5 · 25 mm/s · 10 mm/mV")
        drawn(page, PAPER["ink"], beyond=400)
        assert page.evaluate(bands_with_ink, PAPER["ink"]) == [1, 2]
        page.goto("about:blank")


def test_the_page_of_a_resting_ecg_prints_to_scale(page, tmp_path):
    signal, beats = recording(10)
    block = Signal("bed", 0, np.tile(signal.samples, 12), FS, TWELVE_LEADS, "mV")
    report(tmp_path / "r.html", lead="all", signal=ended(block), beats=ended(beats))
    page.goto((tmp_path / "r.html").as_uri())
    expect(page.locator("h2")).to_have_text(["Twelve leads", "Median beats", "Settings"])
    page.set_viewport_size(PHONE)
    assert fits(page)
    page.emulate_media(media="print")
    width = page.locator(".resting .trace").last.evaluate("e => e.getBBox().width * e.getCTM().a")
    assert width == pytest.approx(250 * 96 / 25.4, rel=0.01)
    box = re.search(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)", page.pdf(prefer_css_page_size=True))
    assert float(box[1]) > float(box[2])


def test_a_gap_is_drawn_as_a_gap_at_paper_speed(page):
    signal, _ = recording(6)
    with watching(page, "signal") as writer:
        writer.write("signal", piece(signal, 0, 500))
        writer.write("signal", Gap("bed", 500, 600, FS, "lost packets"))
        expect(page.locator(".signal dd")).to_have_text("Gap: lost packets")
        writer.write("signal", piece(signal, 600, 1500))
        expect(page.locator(".signal dd")).to_have_text("Not checked")
        columns = drawn(page, PAPER["ink"], beyond=700)
    millimetre = 5
    first, last = (round((10 + 25 * seconds) * millimetre) for seconds in (2, 2.4))
    assert not [x for x in columns if first + 2 < x < last - 2]
    assert [x for x in columns if first - 8 < x <= first]
    assert [x for x in columns if last <= x < last + 8]


def test_a_grid_of_patients_with_their_links_and_names_as_text(page):
    names = ["<script>", HOSTILE, "bed 1"]
    with watching(page, "signal", "events") as writer:
        for name in reversed(names):
            writer.write("signal", recording(3, name)[0])
        writer.write("events", events([(HOSTILE, 1, None)], 3, "<script>"))
        writer.context.status("bed 1", "reconnecting")
        writer.context.status("<b>strap", "connecting")
        expect(page.locator(".name")).to_have_text(names)
        expect(page.locator(".link")).to_have_text(["live", "live", "reconnecting"])
        expect(page.locator("#links")).to_have_text("<b>strap: connecting")
        expect(page.locator(".alarm")).to_have_text(HOSTILE)
        assert page.locator("script, img").count() == 1
        boxes = [tile.bounding_box() for tile in page.locator(".tile").all()]
        assert boxes[0]["y"] == boxes[1]["y"] < boxes[2]["y"]

        page.set_viewport_size(PHONE)
        assert fits(page)
        page.get_by_role("button", name="bed 1").click()
        expect(page.locator(".tile:visible")).to_have_count(1)
        drawn(page, PAPER["ink"])
        assert fits(page)
        page.get_by_role("button", name="All streams (1 in alarm)").click()
        expect(page.locator(".tile:visible")).to_have_count(3)


def test_a_strap_with_no_signal(page):
    _, beats = recording(60, heart_rate=80, variability=0)
    with watching(page, "beats") as writer:
        writer.write("beats", beats)
        expect(page.locator("[data-vital=rate]")).to_have_text("80")
        expect(page.locator(".scale")).to_contain_text("rate of each beat")
        expect(page.locator("[data-vital=qrs_ms]")).to_be_hidden()
        assert len(drawn(page, CLASS_COLOURS["N"], beyond=900)) > len(beats)


def test_it_reconnects_by_itself(page):
    with monitor("beats") as first:
        first.write("beats", recording(20, "before", heart_rate=80, variability=0)[1])
        page.goto(first.server.url)
        expect(page.locator("[data-vital=rate]")).to_have_text("80")
    expect(page.locator("#connection")).to_have_text(re.compile("finished|reconnecting"))
    expect(page.locator("[data-vital=rate]")).to_have_text("\N{EN DASH}")
    with monitor("beats", port=first.server.server_address[1]) as second:
        second.write("beats", recording(20, "after")[1])
        expect(page.locator(".name")).to_have_text(["after"])
        expect(page.locator("#connection")).to_have_text("connected")
        page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]


def test_the_live_demo(page, tmp_path):
    """The real command, with its recording played faster."""
    script = (
        "from ecgflow.cli import demo, main; demo.LIVE_RECORDING.update(speed=8, block=0.5); main()"
    )
    command = [sys.executable, "-c", script, "demo", "--live", "--port", "0", "--out", tmp_path]
    with subprocess.Popen(
        command, cwd=Path(__file__).parents[2], stderr=subprocess.PIPE, text=True
    ) as demo:
        try:
            url = next(line for line in demo.stderr if "monitor is at" in line).split()[-1]
            page.goto(url)
            event = page.locator(".events li", has_text="Tachycardia").last
            expect(event.locator("time")).to_have_text(re.compile(r"^00:"), timeout=300_000)
            expect(page.locator(".tile")).to_have_attribute("data-beats", re.compile(r"\d\d"))
            expect(page.locator(".tests dt")).to_have_text(["Wald mean", "Wald variance"])
            expect(page.locator(".tests dd").first).to_have_text(re.compile("H[01]"))
            drawn(page, WAVE_COLOURS["t"])
            page.goto("about:blank")
            demo.send_signal(signals.SIGTERM)
            assert demo.wait(120) == 0
        finally:
            demo.kill()
    assert "Tachycardia" in (tmp_path / "report.html").read_text("utf-8")


def test_the_report(page, tmp_path):
    signal, beats = recording(120, HOSTILE, ectopic=0.1)
    found = events([("pause", 30, 33), (HOSTILE, 50, 60)], 120, HOSTILE)
    path = tmp_path / "report.html"
    report(path, signal=ended(signal), beats=ended(beats), events=ended(found))
    page.goto(path.as_uri())
    expect(page.locator("h1")).to_have_text(HOSTILE)
    expect(page).to_have_title(f"{HOSTILE} · ECG report")
    assert page.locator("script, img").count() == 0
    assert page.requested == [path.as_uri()]
    expect(page.locator(".masthead")).to_contain_text("not a medical device")
    expect(page.locator("h2")).to_have_text(
        ["Trends", "Timeline", "RR intervals", "Median beats", "Strips", "Settings"]
    )
    expect(page.locator(".medians h3")).to_have_text(["Normal", "Supraventricular", "Ventricular"])
    expect(page.locator(".strips h3").first).to_have_text("Pause")
    assert fits(page)
    page.set_viewport_size(PHONE)
    assert fits(page)

    page.emulate_media(media="print")
    per_mm = 96 / 25.4
    sizes = "element => { const { width, height } = element.getBBox(), { a } = element.getCTM();"
    sizes += "return [width * a, height * a]; }"
    pulse, trace = (page.locator(f".strips .{part}").first for part in ("pulse", "trace"))
    assert pulse.evaluate(sizes)[1] == pytest.approx(10 * per_mm, rel=0.01)
    assert trace.evaluate(sizes)[0] == pytest.approx(7 * 25 * per_mm, rel=0.01)
