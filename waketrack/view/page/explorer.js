// What is open, and how clicks and keys change that. The server is asked for one scene at a time.

import { byId, drawScene, drawTimeline, element, frame, key, linkRanges, model, moveCursor, shownFields, unpack } from "./draw.js";

const FRAME_MILLISECONDS = { snapshot: 250, block: 700 };
const LIST_KEYS = ["ArrowUp", "ArrowDown", "Home", "End", " "];

// What is asked for, under the server's names. Without a snapshot, it is the block's mean.
const wanted = {};
let campaign, timeline, scene, snapshotsOf;
let [loading, changed, playing, nextFrame] = [false, false, false, 0];

async function ask(path, numbers = {}) {
  const response = await fetch(`${path}?${query(numbers)}`).catch(() => {
    throw new Error("The explorer has stopped. Start `waketrack view` again.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

const query = (numbers) => new URLSearchParams(Object.entries(numbers).filter(([, value]) => value != null));
const clamp = (value, count) => Math.min(Math.max(value, 0), count - 1);
const distanceTo = (target) => (each) => Math.abs(each - target);
const indexOfLeast = (values) => values.reduce((best, each, index) => (each < values[best] ? index : best), 0);

function complain(error) {
  byId("error").textContent = error?.message ?? "";
  byId("error").hidden = !error;
}

// Keys that are pressed while a scene loads add up, and only the last one that they lead to is loaded.
async function open(changes = {}) {
  Object.assign(wanted, changes);
  if (Object.keys(changes).length) byId("lost").hidden = true;
  changed = true;
  if (loading) return;
  loading = document.body.ariaBusy = true;
  clearTimeout(nextFrame);
  const began = performance.now();
  while (changed) {
    changed = false;
    try {
      if (timeline?.turbine !== wanted.turbine) await loadTimeline();
      showPlace();
      scene = await ask("scene", wanted);
      if (!changed && wanted.snapshot != null) wanted.snapshot = scene.snapshot ?? 0;
      show();
      complain(null);
    } catch (error) {
      complain(error);
      play(false);
    }
  }
  await new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)));
  loading = document.body.ariaBusy = false;
  if (changed) return open();
  history.replaceState(null, "", `#${bookmark()}`);
  const pause = FRAME_MILLISECONDS[wanted.snapshot == null ? "block" : "snapshot"] - (performance.now() - began);
  if (playing) nextFrame = setTimeout(() => step(1) || play(false), pause);
}

async function loadTimeline() {
  const turbine = wanted.turbine;
  timeline = { ...(await ask("timeline", { turbine })), turbine };
  const vane = unpack(timeline.vane);
  drawTimeline("timeline", {
    left: campaign.starts,
    right: campaign.starts.map((start) => start + campaign.length),
    status: timeline.status,
    statuses: campaign.blockStatuses,
    values: unpack(timeline.values),
    vane,
    label: timeline.label,
  });
  const buttons = tally(timeline.status, campaign.blockStatuses, "button").map(([code, button]) => {
    button.title = "Go to the next such block";
    button.onclick = () => seek((each) => each === code);
    return button;
  });
  const ofVane = vane.some(Number.isFinite) ? [element("span", key("━", campaign.marks.vane.colour), "Vane")] : [];
  const ofAngle = campaign.tracked ? [element("span", key("●", "#003f66"), "Wake")] : [];
  byId("statuses").replaceChildren(...buttons, ...ofAngle, ...ofVane);
  if (timeline.waiting) setTimeout(awaitVane, 1000);
}

async function awaitVane() {
  const { waiting } = await ask("timeline", { turbine: wanted.turbine }).catch(() => ({}));
  if (waiting) return setTimeout(awaitVane, 1000);
  timeline.turbine = null;
  open();
}

// A legend entry for each status that occurs, with its count.
function tally(status, statuses, tag) {
  return [...new Set(status)].sort((a, b) => a - b).map((code) => {
    const count = status.filter((each) => each === code).length.toLocaleString("en");
    const { name, colour } = statuses[code] ?? { name: `Status ${code}`, colour: "red" };
    return [code, element(tag, key("■", colour), `${name} ${count}`)];
  });
}

function keepInView(name, start, end) {
  const range = model(name).x_range;
  const half = (range.end - range.start) / 2;
  if (end <= range.start || start >= range.end) range.setv({ start: start - half, end: start + half });
}

function frameSnapshots() {
  const start = campaign.starts[(snapshotsOf = scene.block)];
  model("snapshots").x_range.setv({ start, end: start + campaign.length });
}

function showPlace() {
  const start = campaign.starts[wanted.block];
  moveCursor("timeline", start, start + campaign.length);
  keepInView("timeline", start, start + campaign.length);
  byId("means").ariaPressed = wanted.snapshot == null;
  byId("single").ariaPressed = wanted.snapshot != null;
}

function show() {
  const { times, snapshot, block } = scene;
  const gaps = times.slice(1).map((time, index) => time - times[index]).sort((a, b) => a - b);
  const half = (gaps[gaps.length >> 1] ?? campaign.length / 20) / 2;
  drawTimeline("snapshots", {
    left: times.map((time) => time - half),
    right: times.map((time) => time + 1.01 * half),
    status: scene.status,
    statuses: campaign.fitStatuses,
    values: unpack(scene.centres),
    vane: [],
    label: "Centre, left (m)",
  });
  if (snapshotsOf !== block) frameSnapshots();
  if (snapshot != null) keepInView("snapshots", times[snapshot] - half, times[snapshot] + half);
  moveCursor("snapshots", ...(snapshot == null ? [] : [times[snapshot] - half, times[snapshot] + half]));
  byId("fits").replaceChildren(...tally(scene.status, campaign.fitStatuses, "span").map(([, entry]) => entry));
  offer("cut", scene.cuts, scene.cut);
  offer("layer", scene.layers, scene.layer);
  byId("layers").hidden = scene.layers.length < 2;
  byId("projection").hidden = !campaign.tracked || !scene.layers.length;
  byId("verdict").style.borderColor = campaign.blockStatuses[timeline.status[block]]?.colour;
  drawScene(scene, campaign.marks);
}

function offer(id, choices, chosen) {
  // Made anew, an open list would close at every frame.
  if (byId(id).dataset.choices !== String(choices)) {
    byId(id).replaceChildren(...choices.map(([value, label]) => new Option(label, value)));
    byId(id).dataset.choices = choices;
  }
  byId(id).selectedIndex = chosen;
}

// To the next or the previous block, or snapshot if one is open. False at the campaign's ends.
function step(way) {
  if (wanted.snapshot != null) {
    // How many snapshots a block has is known only once it is loaded.
    if (scene?.block !== wanted.block || wanted.snapshot < 0) return loading || stepBlock(way);
    const snapshot = wanted.snapshot + way;
    if (snapshot === clamp(snapshot, scene.times.length)) return open({ snapshot });
  }
  return stepBlock(way, way > 0 ? 0 : -1);
}

function stepBlock(way, snapshot = 0) {
  const block = clamp(wanted.block + way, campaign.starts.length);
  return block !== wanted.block && open({ block, snapshot: wanted.snapshot == null ? null : snapshot });
}

// To the next block whose status passes the test, going round at the end.
function seek(test) {
  const later = timeline.status.findIndex((code, index) => index > wanted.block && test(code));
  const block = later < 0 ? timeline.status.findIndex(test) : later;
  if (block >= 0) open({ block, snapshot: null });
}

function stepCut(way) {
  const x = scene.cuts.map(([each]) => each);
  const now = wanted.x == null ? scene.cut : indexOfLeast(x.map(distanceTo(wanted.x)));
  open({ x: x[clamp(now + way, x.length)] });
}

function play(on) {
  playing = on;
  clearTimeout(nextFrame);
  byId("play").textContent = on ? "Pause" : "Play";
  byId("play").ariaPressed = on;
  if (on && !step(1)) play(false);
}

function resetZoom() {
  const [start, end] = [campaign.starts[0], campaign.starts.at(-1) + campaign.length];
  model("timeline").x_range.setv({ start, end, min_interval: Math.min(6 * campaign.length, end - start) });
  if (!scene) return;
  frameSnapshots();
  frame(scene, true);
}

const KEYS = {
  ArrowRight: () => step(1),
  ArrowLeft: () => step(-1),
  ArrowUp: () => open({ snapshot: null }),
  ArrowDown: () => open({ snapshot: wanted.snapshot ?? 0 }),
  PageDown: () => stepBlock(1),
  PageUp: () => stepBlock(-1),
  Home: () => stepBlock(-Infinity),
  End: () => stepBlock(Infinity),
  " ": () => play(!playing),
  n: () => seek((code) => code > 0),
  ",": () => stepCut(-1),
  ".": () => stepCut(1),
  0: resetZoom,
};

function listen() {
  // A control that was reached by the tab key keeps the keys that work it. One that was clicked keeps none.
  let tabbed = false;
  addEventListener("pointerdown", () => (tabbed = false), true);
  addEventListener("keydown", (event) => {
    tabbed ||= event.key === "Tab";
    const works = event.target.matches("select") ? LIST_KEYS : event.target.matches("button, input, summary") ? [" "] : [];
    const own = tabbed && works.includes(event.key);
    if (own || event.altKey || event.ctrlKey || event.metaKey || !Object.hasOwn(KEYS, event.key)) return;
    event.preventDefault();
    if (!tabbed) event.target.blur();
    KEYS[event.key]();
  });
  const buttons = { means: "ArrowUp", single: "ArrowDown", back: "ArrowLeft", forward: "ArrowRight", play: " ", reset: 0 };
  for (const [id, name] of Object.entries(buttons)) byId(id).onclick = KEYS[name];
  for (const [id, name] of Object.entries({ turbine: "turbine", cut: "x", layer: "elevation" })) {
    byId(id).onchange = ({ target }) => open({ [name]: Number(target.value) });
  }
  byId("line_of_sight").onchange = ({ target }) => open({ line_of_sight: Number(target.checked) });

  model("timeline").on_event("tap", ({ x }) => {
    open({ block: indexOfLeast(campaign.starts.map(distanceTo(x - campaign.length / 2))), snapshot: null });
  });
  model("snapshots").on_event("tap", ({ x }) => {
    open({ block: scene.block, snapshot: indexOfLeast(scene.times.map(distanceTo(x))) });
  });
  for (const name of shownFields()) model(`above:${name}`).on_event("tap", ({ x }) => open({ x }));
  for (const view of ["above", "section"]) {
    const { inner_width, inner_height } = model(`${view}:measured`).properties;
    for (const size of [inner_width, inner_height]) size.change.connect(() => setTimeout(() => scene && frame(scene)));
  }
  linkRanges();
}

// The address keeps what is open by its time and name, which stay the same when more data are tracked.
function bookmark() {
  const { block, turbine, snapshot, x, elevation, line_of_sight } = wanted;
  const single = snapshot != null && scene?.block === block && scene.times.length > 0;
  const time = new Date(single ? scene.times[scene.snapshot ?? 0] : campaign.starts[block]).toISOString().replace(".000", "");
  const view = single ? "snapshot" : null;
  const entries = { time, turbine: campaign.turbines[turbine], view, x, elevation, line_of_sight: line_of_sight || null };
  return String(query(entries)).replaceAll("%3A", ":");
}

async function openAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const number = (name) => (Number.isFinite(parseFloat(given.get(name))) ? parseFloat(given.get(name)) : null);
  const [when, name, lost] = [given.get("time"), given.get("turbine"), []];
  // Like every time here, one without a zone is in UTC.
  const time = Date.parse(/T[\d:.]+$/.test(when) ? `${when}Z` : when);
  let block = campaign.starts.findIndex((start) => start <= time && time < start + campaign.length);
  if (block < 0) {
    block = Number.isFinite(time) ? indexOfLeast(campaign.starts.map(distanceTo(time))) : campaign.block;
    if (when) lost.push(`no block at ${when}`);
  }
  let turbine = campaign.turbines.indexOf(name);
  if (turbine < 0) {
    turbine = campaign.turbine;
    if (name) lost.push(`no turbine ${name}`);
  }
  let snapshot = null;
  if (given.get("view") === "snapshot") {
    const { times } = await ask("scene", { block, turbine }).catch(() => ({ times: [] }));
    snapshot = indexOfLeast(times.map(distanceTo(time)));
  }
  const line_of_sight = Number(Boolean(number("line_of_sight")));
  byId("turbine").value = turbine;
  byId("line_of_sight").checked = line_of_sight;
  const opened = open({ block, turbine, snapshot, x: number("x"), elevation: number("elevation"), line_of_sight });
  byId("lost").textContent = `${campaign.name} has ${lost.join(" and ")}, so this is not what the address asked for.`;
  byId("lost").hidden = !lost.length;
  return opened;
}

async function start() {
  const asked = ask("campaign");
  const plots = await ask("plots");
  campaign = await asked;
  // The server reads the first block while the plots are built.
  if (!location.hash) ask("scene", { block: campaign.block, turbine: campaign.turbine }).catch(() => {});
  await Promise.all(Object.values(plots).map((item) => Bokeh.embed.embed_item(item)));
  document.title = `${campaign.name} · waketrack`;
  byId("name").textContent = byId("name").title = campaign.name;

  offer("turbine", campaign.turbines.map((name, index) => [index, name]), 0);
  byId("turbines").hidden = !campaign.turbines.length;
  resetZoom();
  listen();
  addEventListener("hashchange", openAddress);
  await openAddress();
}

start().catch(complain);
