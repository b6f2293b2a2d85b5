// Puts the server's answers into the Bokeh plots of view/plots.py, and into the page.
// Text from the user's files only ever becomes text nodes or plain canvas text, never markup.

const FIELDS = ["measured", "fitted", "residual"];
const VIEWS = ["above", "section"];
const SYMBOLS = { circle: "●", cross: "+", x: "×", square: "■", triangle: "▲", diamond: "◆" };
// Of a timeline's height.
const STRIP = 0.16;

export const byId = (id) => document.getElementById(id);

const models = new Map();
export function model(name) {
  if (!models.has(name)) {
    models.set(name, Bokeh.documents.map((each) => each.get_model_by_name(name)).find(Boolean));
  }
  return models.get(name);
}

// Bare scans have no panels for a fit.
export const shownFields = () => FIELDS.filter((name) => model(`above:${name}`));

export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

export function key(symbol, colour) {
  const made = element("i", symbol);
  made.className = "key";
  made.style.color = colour;
  return made;
}

export function unpack(text) {
  const letters = atob(text ?? "");
  const bytes = new Uint8Array(letters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = letters.charCodeAt(index);
  return new Float32Array(bytes.buffer);
}

function fill(name, rows) {
  const source = model(name);
  source.data = Object.fromEntries(Object.keys(source.data).map((column) => [column, rows.map((row) => row[column])]));
}

// Values against time, over a strip in the colours of the statuses. Each entry lasts from `left` to `right`.
export function drawTimeline(name, { left, right, status, statuses, values, vane, label }) {
  const known = [...values, ...vane].filter(Number.isFinite).sort((a, b) => a - b);
  // A few wild values should not flatten the rest.
  const spared = Math.floor(known.length / 200);
  const [low, high] = known.length ? [Math.min(known[spared], 0), Math.max(known.at(-1 - spared), 0)] : [-1, 1];
  const span = high - low || 1;
  const [floor, top] = [low - 0.12 * span, high + 0.12 * span];
  const bottom = floor - (STRIP * (top - floor)) / (1 - STRIP);
  const runs = [];
  status.forEach((code, index) => {
    const last = runs.at(-1);
    if (last?.code === code && last.right >= left[index]) last.right = right[index];
    else runs.push({ code, left: left[index], right: right[index], colour: statuses[code]?.colour ?? "red" });
  });
  // In a long campaign many blocks share a pixel, and the rejected ones are drawn last.
  runs.sort((a, b) => Boolean(a.code) - Boolean(b.code));
  fill(`${name}:runs`, [
    ...runs.filter((run) => run.code > 0).map((run) => ({ ...run, bottom: floor, top, alpha: 0.12 })),
    ...runs.map((run) => ({ ...run, bottom, top: floor, alpha: 1 })),
  ]);
  const x = Float64Array.from(left, (each, index) => (each + right[index]) / 2);
  model(`${name}:dots`).data = { x: x.slice(0, values.length), y: values };
  model(`${name}:dots:drawn`).glyph.size = { value: values.length > 2000 ? 2 : 5 };
  const line = [...vane].flatMap((y, index) => [
    ...(left[index] > right[index - 1] ? [{ x: NaN, y: NaN }] : []),
    ...(vane.length > 2000 ? [x[index]] : [left[index], right[index]]).map((at) => ({ x: at, y })),
  ]);
  fill(`${name}:vane`, line);
  const plot = model(name);
  plot.y_range.setv({ start: bottom, end: top });
  plot.left[0].setv({ axis_label: label, visible: known.length > 0 });
}

export function moveCursor(name, left, right) {
  model(`${name}:cursor`).setv(left === undefined ? { visible: false } : { left, right, visible: true });
}

function drawPicture(view, picture, styles) {
  const corners = unpack(picture.corners);
  const values = Object.fromEntries(FIELDS.map((name) => [name, unpack(picture[name])]));
  const nothing = Object.fromEntries(FIELDS.map((name) => [name, []]));
  const along = (axis) =>
    Array.from(values.measured, (_, cell) => [0, 2, 4, 6].map((corner) => corners[8 * cell + corner + axis]));
  model(`${view}:cells`).data = picture.profile ? { xs: [], ys: [], ...nothing } : { xs: along(0), ys: along(1), ...values };
  if (view === "section") {
    const x = picture.profile ? along(0).map((each) => (each[0] + each[1]) / 2) : [];
    model("section:profile").data = { x, ...(picture.profile ? values : nothing) };
  } else {
    fill("above:names", picture.names.map(([x, y, text]) => ({ x, y, text })));
  }
  const [lines, points] = [[], []];
  for (const [kind, { colour, size, marker, dashed }] of Object.entries(styles)) {
    const places = unpack(picture.marks[kind]);
    const [xs, ys] = [0, 1].map((axis) => places.filter((_, index) => index % 2 === axis));
    const edge = marker === "x" || marker === "cross" ? 2 : 0;
    if (marker) xs.forEach((x, index) => points.push({ x, y: ys[index], colour, edge, size, marker }));
    else if (xs.length) lines.push({ xs, ys, colour, size, dash: dashed ? "dashed" : "solid" });
  }
  fill(`${view}:lines`, lines);
  fill(`${view}:points`, points);
}

// The ranges that each view was last given here. Where they differ from these, the user has zoomed or panned.
const framed = {};

// Fits the pictures into their panels at one scale for both axes. Unless `anew`, a view that was zoomed by hand
// keeps its width and its middle, also when its panel changes size because the axis' labels have grown.
export function frame(scene, anew = false) {
  for (const view of VIEWS) {
    const plots = shownFields().map((name) => model(`${view}:${name}`));
    const { profile, extent } = scene[view];
    const { x_range: across, y_range: up, inner_width: width, inner_height: height } = plots[0];
    if (!(width > 0 && height > 0)) continue;
    const before = framed[view];
    const moved = before && (across.start !== before.start || across.end !== before.end);
    if (moved && !anew && before.profile === profile) {
      const [middle, half] = [(up.start + up.end) / 2, (Math.abs(across.end - across.start) * height) / width / 2];
      if (!profile) up.setv({ start: middle - half, end: middle + half });
      continue;
    }
    const [left, right, bottom, top] = extent;
    const perPixel = Math.max(Math.abs(right - left) / width, (top - bottom) / height);
    const half = profile ? (right - left) / 2 : (Math.sign(right - left) * perPixel * width) / 2;
    framed[view] = { start: (left + right) / 2 - half, end: (left + right) / 2 + half, profile };
    across.setv({ start: framed[view].start, end: framed[view].end });
    shownFields().forEach((name, index) => {
      const [start, end] = profile ? scene.scales[name].axis : [-1, 1].map((side) => (bottom + top + side * perPixel * height) / 2);
      plots[index].y_range.setv({ start, end });
    });
  }
}

// The residual's section has a vertical range of its own, which follows the others unless it shows a profile.
export function linkRanges() {
  if (!model("section:residual")) return;
  const pair = ["measured", "residual"].map((name) => model(`section:${name}`).y_range);
  pair.forEach((range, index) => {
    const follow = () => framed.section?.profile || pair[1 - index].setv({ start: range.start, end: range.end });
    for (const end of ["start", "end"]) range.properties[end].change.connect(follow);
  });
}

function scaleBar(name, { palette, low, high }, quantity) {
  const bar = element("i");
  bar.style.background = `linear-gradient(to right, ${palette.join(",")})`;
  const rounded = (value) => value.toFixed(high - low < 1 ? 2 : 1).replace(/^-(?=[0.]+$)/, "");
  const scale = element("div", rounded(low), bar, rounded(high));
  scale.className = "scale";
  const heading = element("b", name[0].toUpperCase() + name.slice(1));
  return element("div", heading, ` ${name === "residual" ? "measured − fitted" : quantity.toLowerCase()}`, scale);
}

export function drawScene(scene, styles) {
  for (const view of VIEWS) {
    drawPicture(view, scene[view], styles);
    for (const name of shownFields()) {
      const { palette, low, high } = scene.scales[name];
      model(`${view}:${name}:colours`).setv({ palette, low, high });
      const plot = model(`${view}:${name}`);
      [plot.below[0].axis_label, plot.left[0].axis_label] = scene[view].axes;
      const empty = name !== "measured" && scene[view][name] && !unpack(scene[view][name]).some(Number.isFinite);
      plot.title.text = empty ? "No fit to show" : scene[view].title;
    }
  }
  frame(scene);
  byId("scales").replaceChildren(...shownFields().map((name) => scaleBar(name, scene.scales[name], scene.quantity)));
  byId("title").textContent = scene.title;
  byId("verdict").textContent = scene.verdict;
  byId("notes").replaceChildren(...scene.notes.map((note) => element("li", note)));
  byId("facts").replaceChildren(...scene.facts.flatMap(([label, text]) => [element("dt", label), element("dd", text)]));
  const shown = Object.entries(styles).filter(([kind]) => kind in scene.above.marks || kind in scene.section.marks);
  byId("legend").replaceChildren(
    ...shown.reverse().map(([, { label, colour, marker, dashed }]) =>
      element("li", key(SYMBOLS[marker] ?? (dashed ? "╍" : "━"), colour), label),
    ),
  );
}
