// The page: keeps the connection, and lays the tiles out.

const SILENCE_MS = 6000; // the server speaks at least every two seconds
const RETRY_MS = 1000;
const FRAME_MS = 30;

const byId = id => document.getElementById(id);
const tiles = new Map();
let chosen = null; // the name of the stream that is shown alone
let ports = [];
let source = null;
let timer = null;
let finished = false;

function showConnection(text) {
  setText(byId("connection"), text);
  byId("connection").dataset.tone = linkTone(text);
}

function arrange() {
  const all = [...tiles.values()], alone = all.length > 1 && all.find(tile => tile.name === chosen);
  for (const tile of all) tile.node.hidden = Boolean(alone) && tile !== alone;
  document.body.className = alone || all.length === 1 ? "single" : "grid";
  byId("back").hidden = !alone;
  byId("waiting").hidden = all.length > 0;
  const alarms = all.flatMap(tile => tile.alarms.map(alarm => ({ ...alarm, tile }))).sort(byRank);
  document.title = alarms.length ? `\u26a0 ${alarms[0].tile.name}: ${alarms[0].title}` : "ecgflow monitor";
  const elsewhere = all.filter(tile => tile.node.hidden && tile.alarms.length).length;
  setText(byId("back"), elsewhere ? `All streams (${elsewhere} in alarm)` : "All streams");
  byId("back").classList.toggle("calling", elsewhere > 0);
  byId("back").classList.toggle("danger", alarms.some(({ level, tile }) => level === "danger" && tile.node.hidden));
}

function choose(name) {
  chosen = name;
  arrange();
}

function update({ streams, links }) {
  const ids = new Set(streams.map(stream => stream.id));
  for (const [id, tile] of tiles) {
    if (!ids.has(id)) {
      tile.remove();
      tiles.delete(id);
    }
  }
  streams.forEach((stream, place) => {
    if (!tiles.has(stream.id)) {
      const tile = new Tile(stream.name, ports);
      tile.node.addEventListener("click", () => choose(stream.name));
      tiles.set(stream.id, tile);
      byId("tiles").insertBefore(tile.node, byId("tiles").children[place] ?? null);
    }
    tiles.get(stream.id).update(stream);
  });
  setChildren(byId("links"), Object.entries(links).map(([name, link]) => {
    const chip = element("span", "chip", `${name}: ${link}`);
    chip.dataset.tone = linkTone(link);
    return chip;
  }));
  arrange();
}

function after(milliseconds, action) {
  clearTimeout(timer);
  timer = setTimeout(action, milliseconds);
}

function reconnect() {
  source.close();
  showConnection(finished ? "finished" : "reconnecting");
  for (const tile of tiles.values()) tile.freeze();
  byId("links").replaceChildren();
  arrange();
  after(finished ? 3 * RETRY_MS : RETRY_MS, connect);
}

function connect() {
  source = new EventSource(`events${location.search}`);
  source.onerror = reconnect;
  after(SILENCE_MS, reconnect);
  source.addEventListener("hello", ({ data }) => {
    const hello = JSON.parse(data);
    if (hello.version !== SETUP.version) location.reload();
    ports = hello.ports;
    finished = false;
    byId("keys").hidden = !(ports.includes("signal") && ports.includes("beats"));
    update({ streams: [], links: {} });
    showConnection("connected");
  });
  source.addEventListener("update", ({ data }) => {
    update(JSON.parse(data));
    after(SILENCE_MS, reconnect);
  });
  source.addEventListener("finished", () => {
    finished = true;
    reconnect();
  });
}

let drawn = 0;
function frame(now) {
  requestAnimationFrame(frame);
  if (now - drawn < FRAME_MS) return;
  for (const tile of tiles.values()) tile.animate((now - drawn) / 1000);
  drawn = now;
}

for (const [wave, colour] of Object.entries(SETUP.waves)) {
  const key = element("span", "key", wave.toUpperCase());
  key.style.setProperty("--colour", colour);
  byId("keys").append(key);
}
byId("back").addEventListener("click", () => choose(null));
connect();
requestAnimationFrame(frame);
