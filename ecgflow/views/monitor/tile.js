// One stream's tile: its trace, figures, alarms and events. Text only ever enters as textContent.

const LATCH_SECONDS = 10; // how long an alarm stays up after it has ended
const BEATS_KEPT = 600;
const NOTHING = "\u2013";

function element(tag, className, text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Replace the children only if they differ, so that a screen reader says an alarm once. */
function setChildren(node, children) {
  if (children.map(child => child.outerHTML).join("") !== node.innerHTML) node.replaceChildren(...children);
}

function clockText(seconds) {
  const whole = Math.floor(seconds), two = number => String(number).padStart(2, "0");
  const hours = whole >= 3600 ? `${Math.floor(whole / 3600)}:` : "";
  return `${hours}${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
}

function lengthText(seconds) {
  return seconds < 60 ? `${seconds.toFixed(seconds < 10 ? 1 : 0)} s` : `${Math.round(seconds / 60)} min`;
}

function linkTone(link) {
  return link === "connected" || link === "live" ? "good" : /^(ended|stopped|finished)$/.test(link) ? "" : "bad";
}

function byRank(a, b) { return a.rank - b.rank; }

class Tile {
  state = {};
  /** The episodes whose alarms are up now, the gravest first. */
  alarms = [];
  #beats = 0;
  #stale = true;
  #visible = true;
  #watchers;

  constructor(name, ports) {
    this.name = name;
    this.ports = ports;
    this.node = document.getElementById("tile").content.firstElementChild.cloneNode(true);
    this.screen = new Screen(this.part("canvas"));
    setText(this.part(".name"), name);
    for (const cell of this.node.querySelectorAll("[data-needs]")) cell.hidden = !ports.includes(cell.dataset.needs);
    this.#watchers = [
      new IntersectionObserver(entries => { this.#visible = entries.at(-1).isIntersecting; }),
      new ResizeObserver(() => { this.#stale = true; }),
    ];
    for (const watcher of this.#watchers) watcher.observe(this.part("canvas"));
  }

  part(selector) { return this.node.querySelector(selector); }

  remove() {
    for (const watcher of this.#watchers) watcher.disconnect();
    this.node.remove();
  }

  update({ trace, beats, state }) {
    const { screen } = this;
    if (trace) {
      [trace.samples, ...trace.others].forEach((samples, lead) => {
        (screen.rings[lead] ??= new Ring(trace)).add({ start: trace.start, samples });
      });
    }
    if (beats) {
      const columns = Object.entries(beats);
      const rows = beats.at.map((_, row) => Object.fromEntries(columns.map(([name, values]) => [name, values[row]])));
      screen.beats = screen.beats.concat(rows).slice(-BEATS_KEPT);
      this.node.dataset.beats = this.#beats += rows.length;
    }
    if ("now" in state) screen.pen.aim(state.now);
    const changed = Object.keys(state).length > 0;
    Object.assign(this.state, state);
    screen.episodes = this.state.episodes;
    this.#stale ||= changed || Boolean(beats);
    if (changed) this.show();
  }

  /** The page has lost the server: old figures must not pass for new ones. */
  freeze() {
    if (this.state.pace !== "ended") this.update({ state: { pace: "offline", link: null, vitals: {} } });
  }

  show() {
    const { now, pace, link, vitals, tests, episodes } = this.state, live = pace === "live";
    for (const cell of this.node.querySelectorAll("[data-vital]")) {
      setText(cell, String(vitals[cell.dataset.vital] ?? NOTHING));
      cell.classList.toggle("absent", cell.textContent === NOTHING);
    }
    setChildren(this.part(".tests"), tests.flatMap(
      ([title, decision]) => [element("dt", "", title), element("dd", "", live && decision || NOTHING)]));
    const trouble = link && link !== "connected" && pace !== "ended";
    const status = trouble ? link : live ? link ?? "live" : pace === "stalled" ? "no data" : pace;
    setText(this.part(".link"), status);
    this.part(".link").dataset.tone = linkTone(status);

    const current = episodes.filter(episode => episode.stop === null);
    const flaws = current.filter(episode => episode.level === "quality");
    const checked = this.ports.includes("events");
    const quality = flaws.map(({ kind, title, detail }) => ["gap", "bad_lead"].includes(kind) && detail ? `${title}: ${detail}` : title);
    setText(this.part(".signal dd"), !live ? NOTHING : quality.join(", ") || (checked ? "Nothing flagged" : "Not checked"));
    this.part(".signal dd").dataset.tone = !live ? "" : flaws.length ? "bad" : checked ? "good" : "";

    const raised = live ? current.filter(episode => episode.level !== "quality").sort(byRank) : [];
    const recent = episodes.filter(({ level, heard }) => level !== "quality" && heard !== null && now - heard < LATCH_SECONDS);
    const banners = new Map([...live ? recent : [], ...raised, ...live ? flaws : []].map(episode => [episode.kind, episode]));
    setChildren(this.part(".alarms"), [...banners.values()].sort((a, b) => (a.stop !== null) - (b.stop !== null) || byRank(a, b)).map(
      ({ level, stop, title }) => element("span", `alarm ${level}${stop === null ? "" : " over"}`, title)));
    this.alarms = raised;
    this.node.dataset.pace = pace;
    this.node.dataset.level = raised[0]?.level ?? "";

    setChildren(this.part(".events ol"), episodes.map(({ start, stop, level, title }) => {
      const line = element("li", level);
      const length = stop === null && live ? "now" : lengthText((stop ?? now) - start);
      line.append(element("time", "", clockText(start)), element("b", "", title), element("span", "", length));
      return line;
    }).reverse());
  }

  animate(elapsed) {
    const { screen } = this, before = screen.pen.at;
    screen.pen.move(elapsed);
    this.#stale ||= screen.pen.at !== before;
    if (this.#stale && this.#visible) {
      this.#stale = false;
      screen.draw(this.state, this.ports.includes("signal"));
      setText(this.part(".scale"), screen.scale);
    }
  }
}
