// Draws one stream on a canvas: a sweep on ECG paper or, with no signal, the rate of each beat.

const MM_PER_SECOND = 25;
const MM_PER_MILLIVOLT = 10;
const LEAST_ROW_MM = 35;
const LEAST_LEAD_MM = 18; // the same, where there are several leads
const ERASED_SECONDS = 0.3; // blank paper ahead of the pen
const RATE_SECONDS = 120;
const FONT = '-apple-system, BlinkMacSystemFont, "Segoe UI", Roboto, "Liberation Sans", Arial, sans-serif';

/** The recent samples of one lead, NaN where there are none, and how they fit on the paper. */
class Ring {
  gain = null; // millimetres for one unit
  middle = 0; // the value at the middle of a row

  constructor({ start, fs }) {
    this.origin = start;
    this.fs = fs;
    this.values = new Float32Array(Math.ceil(SETUP.history * fs)).fill(NaN);
    this.stop = 0;
  }

  index(seconds) { return Math.round((seconds - this.origin) * this.fs); }
  time(index) { return this.origin + index / this.fs; }

  at(index) {
    const held = index >= Math.max(this.stop - this.values.length, 0) && index < this.stop;
    return held ? this.values[index % this.values.length] : NaN;
  }

  add({ start, samples }) {
    const first = this.index(start), size = this.values.length;
    for (let i = Math.max(this.stop, first - size); i < first; i++) this.values[i % size] = NaN;
    samples.forEach((value, i) => { this.values[(first + i) % size] = value ?? NaN; });
    this.stop = first + samples.length;
  }

  /** The values at some quantiles, since a time; null if there is no sample. */
  quantiles(since, shares) {
    const present = [];
    for (let i = this.index(since); i < this.stop; i++) {
      if (!Number.isNaN(this.at(i))) present.push(this.at(i));
    }
    const sorted = Float32Array.from(present).sort();
    return sorted.length ? shares.map(share => sorted[Math.floor(share * (sorted.length - 1))]) : null;
  }

  /** Keep the trace in `room` millimetres, changing the gain and the level as seldom as possible. */
  fit(since, room, calibrated) {
    const [low, high] = this.quantiles(since, [0.002, 0.998]) ?? [0, 0];
    const size = high - low, filled = size * this.gain / room, previous = this.gain;
    if (!calibrated) {
      if (!(filled > 0.4 && filled < 1)) this.gain = size > 0 ? 0.7 * room / size : 1;
    } else if (!(filled > 0.4 && filled < 1.15)) {
      this.gain = MM_PER_MILLIVOLT;
      while (size * this.gain > 1.15 * room && this.gain > MM_PER_MILLIVOLT / 4) this.gain /= 2;
    }
    const middle = (low + high) / 2, allowed = Math.max((room - size * this.gain) / 2, 2);
    if (previous !== this.gain || Math.abs(middle - this.middle) * this.gain > allowed) this.middle = middle;
  }
}

/** Follows the newest sample smoothly, though samples come in bursts. */
class Pen {
  at = -Infinity;
  #goal = 0;
  #speed = 0;
  #pause = 0.1; // the longest recent wait for samples, in seconds
  #heard = performance.now();

  aim(seconds) {
    const now = performance.now();
    this.#pause = Math.min(Math.max((now - this.#heard) / 1000, 0.97 * this.#pause), 1);
    this.#heard = now;
    this.#goal = seconds;
  }

  move(elapsed) {
    const behind = this.#goal - this.at, lag = this.#pause + 0.05;
    if (behind > 5) {
      this.at = this.#goal;
      return;
    }
    this.#speed += (behind / lag - this.#speed) * Math.min(2 * elapsed / lag, 1);
    this.at = Math.min(this.at + this.#speed * elapsed, this.#goal);
  }
}

class Screen {
  rings = [];
  beats = [];
  episodes = [];
  pen = new Pen();
  /** What the scale is, in words. */
  scale = "";
  #paper = document.createElement("canvas");
  #fitted = -Infinity;

  constructor(canvas) {
    this.canvas = canvas;
    this.ink = canvas.getContext("2d", { alpha: false });
  }

  draw(state, hasSignal) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    if (!width || !height) return;
    const dots = window.devicePixelRatio, across = Math.round(width * dots), down = Math.round(height * dots);
    if (this.#paper.width !== across || this.#paper.height !== down) {
      for (const canvas of [this.canvas, this.#paper]) Object.assign(canvas, { width: across, height: down });
      Object.assign(this, { width, height, mm: width >= 800 ? 5 : 4 });
      this.#rule(dots, hasSignal);
      this.#fitted = -Infinity;
    }
    this.ink.resetTransform();
    this.ink.drawImage(this.#paper, 0, 0);
    this.ink.scale(dots, dots);
    Object.assign(this.ink, { lineJoin: "round", lineCap: "round", textAlign: "center" });
    if (!Number.isFinite(this.pen.at)) return;
    if (hasSignal) this.#sweep(state);
    else this.#rates();
  }

  #rule(dots, squared) {
    const paper = this.#paper.getContext("2d"), { width, height } = this.#paper;
    paper.fillStyle = SETUP.paper.ground;
    paper.fillRect(0, 0, width, height);
    if (!squared) return;
    const line = Math.max(Math.floor(dots * 0.7), 1);
    for (const [colour, mm] of [[SETUP.paper.fine, 1], [SETUP.paper.bold, 5]]) {
      paper.fillStyle = colour;
      const step = mm * this.mm * dots;
      for (let x = 0; x < width; x += step) paper.fillRect(Math.round(x), 0, line, height);
      for (let y = 0; y < height; y += step) paper.fillRect(0, Math.round(y), width, line);
    }
  }

  /** Give each lead that fits a pane. Those that have signal now are the last to be left out. */
  #sweep(state) {
    const count = this.rings.length, fitting = Math.max(Math.floor(this.height / (LEAST_LEAD_MM * this.mm)), 1);
    const columns = count > fitting && this.width >= 800 ? 2 : 1;
    const missing = lead => Number.isNaN(this.rings[lead].at(this.rings[lead].stop - 1));
    const shown = [...this.rings.keys()].sort((a, b) => missing(a) - missing(b)).slice(0, fitting * columns).sort((a, b) => a - b);
    const down = Math.ceil(shown.length / columns), refit = performance.now() - this.#fitted >= 500;
    const panes = shown.map((lead, place) => ({
      ring: this.rings[lead],
      lead: count > 1 ? state.leads[lead] : null,
      left: Math.floor(place / down) * this.width / columns,
      top: place % down * this.height / down,
      width: this.width / columns,
      height: this.height / down,
      first: place % down === 0,
      last: place % down === down - 1 || place === shown.length - 1,
    }));
    if (!count) panes.push({ ring: new Ring({ start: 0, fs: 1 }), left: 0, top: 0, width: this.width, height: this.height, first: true, last: true });
    for (const pane of panes) this.#pane(pane, state, refit);
    if (refit) this.#fitted = performance.now();
    const gain = state.unit !== "mV" ? "uncalibrated" : `${count > 1 ? MM_PER_MILLIVOLT : panes[0].ring.gain} mm/mV`;
    const leads = shown.length < count ? `${shown.length} of ${count} leads` : state.lead;
    this.scale = [leads, `${MM_PER_SECOND} mm/s`, gain].filter(Boolean).join(" · ");
  }

  /** The pen crosses a lone lead's rows in turn, and then writes over the first. */
  #pane(pane, state, refit) {
    const { ring, lead } = pane, speed = MM_PER_SECOND * this.mm, left = pane.left + 10 * this.mm;
    const across = (pane.width - 10 * this.mm) / speed, calibrated = state.unit === "mV";
    if (across < 1) return;
    const fitting = Math.min(pane.height / (LEAST_ROW_MM * this.mm), (SETUP.history - 2) / across, lead ? 1 : 4);
    const rows = Math.max(Math.floor(fitting), 1), tall = pane.height / rows;
    const newest = this.pen.at, oldest = Math.max(newest - rows * across + ERASED_SECONDS, 0);
    if (refit || ring.gain === null) ring.fit(oldest, tall / this.mm - (pane.first && pane.last ? 9 : 4), calibrated);
    for (let row = 0; calibrated && row < rows; row++) this.#pulse(pane.left, pane.top + (row + 0.7) * tall, ring.gain);
    for (let line = Math.floor(oldest / across); line * across <= newest; line++) {
      const top = pane.top + (line % rows) * tall;
      const row = {
        ...pane,
        from: Math.max(oldest, line * across),
        to: Math.min(newest, (line + 1) * across),
        top,
        bottom: top + tall,
        x: seconds => left + (seconds - line * across) * speed,
        y: value => top + tall / 2 + this.mm - (value - ring.middle) * ring.gain * this.mm,
      };
      this.#spans(row);
      this.#marks(row);
      this.#trace(row);
      if (row.to === newest && state.pace === "live") this.#fill("#12b981", row.x(newest) + 2, top, 2, tall);
    }
    if (lead) {
      this.ink.textAlign = "left";
      const gain = calibrated && ring.gain !== MM_PER_MILLIVOLT ? `, ${ring.gain} mm/mV` : "";
      this.#write(lead.title + gain, SETUP.paper.ink, pane.left + this.mm, pane.top + 0.7 * tall + 3.5 * this.mm);
      this.ink.textAlign = "center";
    }
  }

  #pulse(left, base, gain) {
    const { ink, mm } = this, high = base - gain * mm;
    ink.beginPath();
    for (const [x, y] of [[1, base], [2.5, base], [2.5, high], [7.5, high], [7.5, base], [9, base]]) {
      ink.lineTo(left + x * mm, y);
    }
    Object.assign(ink, { strokeStyle: "#6b7886", lineWidth: 1.2 }).stroke();
  }

  #trace({ ring, from, to, x, y }) {
    const { ink } = this;
    ink.beginPath();
    let joined = false;
    for (let i = ring.index(from), last = ring.index(to); i <= last; i++) {
      const value = ring.at(i);
      if (!Number.isNaN(value)) ink[joined ? "lineTo" : "moveTo"](x(ring.time(i)), y(value));
      joined = !Number.isNaN(value);
    }
    Object.assign(ink, { strokeStyle: SETUP.paper.ink, lineWidth: 0.32 * this.mm }).stroke();
  }

  #marks({ from, to, top, bottom, x, first, last }) {
    const fibrillation = this.episodes.filter(episode => episode.kind === SETUP.fibrillation);
    for (const beat of this.beats) {
      if (beat.at < from - 1 || beat.at > to + 1) continue;
      if (fibrillation.some(({ start, stop }) => beat.at >= start && beat.at < (stop ?? Infinity))) continue;
      for (const [wave, colour] of Object.entries(SETUP.waves)) {
        const on = Math.max(beat[`${wave}_on`] ?? NaN, from), off = Math.min(beat[`${wave}_off`] ?? NaN, to);
        if (last && on < off) this.#fill(colour, x(on), bottom - 2.4 * this.mm, x(off) - x(on), 0.8 * this.mm);
      }
      if (first && beat.at >= from && beat.at < to) {
        this.#write(beat.label || "•", SETUP.classes[beat.label] ?? SETUP.paper.ink, x(beat.at), top + 4.2 * this.mm);
      }
    }
  }

  /** A bar over each episode, the gravest on top. Shade and name what is dangerous or cannot be read. */
  #spans({ from, to, top, bottom, x, lead, first = true, last = true }) {
    for (const { kind, detail, start, stop, level, title } of [...this.episodes].sort((a, b) => b.rank - a.rank)) {
      const left = x(Math.max(start, from)), right = x(Math.min(stop ?? Infinity, to));
      const ofOneLead = kind === "bad_lead";
      if (right <= left || ofOneLead && !`; ${detail}`.includes(`; ${lead?.name}: `)) continue;
      const colour = SETUP.levels[level];
      if (level === "quality") this.#fill(`${colour}40`, left, top, right - left, bottom - top);
      if (level === "danger") this.#fill(`${colour}22`, left, top, right - left, bottom - top);
      if (first && !ofOneLead) this.#fill(colour, left, top, right - left, 3);
      if ((last || ofOneLead) && ["quality", "danger"].includes(level) && right - left > 8 * title.length) {
        this.#write(title, level === "danger" ? colour : "#46586b", (left + right) / 2, bottom - 4 * this.mm);
      }
    }
  }

  #rates() {
    const { ink } = this, to = this.pen.at, from = to - RATE_SECONDS, left = 44;
    const shown = this.beats.filter(beat => beat.at >= from && beat.at <= to);
    const rates = shown.filter(beat => beat.rr_ms > 0).map(beat => 60000 / beat.rr_ms);
    const step = Math.max(...rates, 0) > 160 ? 40 : 20;
    const low = step * Math.floor(Math.min(...rates, 60) / step - 0.2);
    const high = step * Math.ceil(Math.min(Math.max(...rates, 90), 300) / step + 0.2);
    const x = seconds => left + (seconds - from) / RATE_SECONDS * (this.width - left - 12);
    const y = rate => 14 + (high - rate) / (high - low) * (this.height - 40);
    for (let rate = low; rate <= high; rate += step) {
      this.#fill(SETUP.paper.bold, left, Math.round(y(rate)), this.width - left - 12, 1);
      this.#write(rate, "#5d6a78", left / 2, y(rate) + 4);
    }
    for (let ago = 0; ago <= RATE_SECONDS; ago += 10) {
      this.#fill(SETUP.paper.fine, Math.round(x(to - ago)), y(high), 1, y(low) - y(high));
    }
    this.#spans({ from, to, top: y(high), bottom: y(low), x });
    ink.beginPath();
    let joined = false;
    for (const { at, rr_ms: rr } of shown) {
      if (rr > 0) ink[joined ? "lineTo" : "moveTo"](x(at), y(60000 / rr));
      joined = rr > 0;
    }
    Object.assign(ink, { strokeStyle: SETUP.paper.ink, lineWidth: 1.2 }).stroke();
    for (const { at, rr_ms: rr, label } of shown) {
      if (rr > 0) this.#fill(SETUP.classes[label] ?? SETUP.paper.ink, x(at) - 1.5, y(60000 / rr) - 1.5, 3, 3);
    }
    this.scale = `rate of each beat, bpm · last ${RATE_SECONDS / 60} min`;
  }

  #fill(colour, x, y, width, height) {
    Object.assign(this.ink, { fillStyle: colour }).fillRect(x, y, width, height);
  }

  #write(text, colour, x, y) {
    Object.assign(this.ink, { fillStyle: colour, font: `700 ${8 + this.mm}px ${FONT}` }).fillText(text, x, y);
  }
}
