// The fleet, and one rover's own view. All text from the gateway is set as text, never as markup.

const PERIOD_MS = 1000;
const STATUSES = { fixed: "fixed", float: "float", none: "no position", offline: "offline" };
const METRES_A_DEGREE = 111_195;

const byId = (id) => document.getElementById(id);
const chosenName = () => new URLSearchParams(location.hash.slice(1)).get("rover");
const linkTo = (name) => `#${new URLSearchParams({ rover: name })}`;
const number = (value, digits, unit = "") => (value == null ? "–" : value.toFixed(digits) + unit);

let fleet = null;
let shownStatus = null;

function setText(node, text, className) {
  if (node.textContent !== text) node.textContent = text;
  if (className !== undefined && node.className !== className) node.className = className;
}

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

// Rows are made once and then changed in place, so that the scroll and the selection stay.
function fillRows(body, items, makeCells, fill) {
  while (body.rows.length > items.length) body.lastChild.remove();
  while (body.rows.length < items.length) body.append(element("tr", ...makeCells()));
  const rows = [...body.rows];
  items.forEach((item, i) => fill(rows[i], item));
}

const cells = (count) => Array.from({ length: count }, () => element("td"));

function drawFleet() {
  if (!fleet) return;
  const wanted = byId("filter").value.toLowerCase();
  const matches = (...texts) => texts.some((text) => text?.toLowerCase().includes(wanted));
  const chosen = chosenName();

  for (const button of byId("counts").children) {
    const { status } = button.dataset;
    const count = fleet.rovers.filter((rover) => rover.status === status).length;
    setText(button, `${count} ${STATUSES[status]}`);
    button.setAttribute("aria-pressed", status === shownStatus);
  }

  const roverCells = () => [element("td", element("a")), ...cells(5)];
  fillRows(byId("rovers"), fleet.rovers, roverCells, (row, rover) => {
    const [name, status, level, satellites, base, age] = row.cells;
    if (name.textContent !== rover.name) name.firstChild.href = linkTo(rover.name);
    setText(name.firstChild, rover.name);
    setText(status, rover.status, rover.status);
    setText(level, number(rover.level, 2, " m"));
    setText(satellites, number(rover.satellites, 0));
    setText(base, rover.base ?? "–");
    setText(age, number(rover.age_s, rover.age_s < 10 ? 1 : 0, " s"));
    row.classList.toggle("chosen", rover.name === chosen);
    row.hidden = !matches(rover.name, rover.base) || (shownStatus ?? rover.status) !== rover.status;
  });

  // Bases come first, and within each role the streams that are in trouble.
  const rank = (stream) => 2 * (stream.role === "rover") + (stream.state === "live");
  const streams = fleet.streams.toSorted((one, other) => rank(one) - rank(other));
  fillRows(byId("streams"), streams, () => cells(4), (row, stream) => {
    const [name, state, role, source] = row.cells;
    setText(name, stream.name);
    setText(state, stream.state + (stream.detail && `: ${stream.detail}`), stream.state);
    setText(role, stream.role);
    setText(source, stream.source);
    row.hidden = !matches(stream.name);
  });
}

function drawRover(rover) {
  setText(byId("name"), rover.name);
  setText(byId("status"), STATUSES[rover.status], rover.status);
  byId("reasons").replaceChildren(...rover.reasons.map((reason) => element("li", reason)));
  const distance = rover.distance == null ? "" : `, ${(rover.distance / 1000).toFixed(1)} km`;
  const facts = {
    Latitude: number(rover.latitude, 8, "°"),
    Longitude: number(rover.longitude, 8, "°"),
    Height: number(rover.height, 3, " m"),
    Level: number(rover.level, 3, " m"),
    Satellites: number(rover.satellites, 0),
    Base: (rover.base ?? "–") + distance,
    "Last epoch": rover.silent_s == null ? "never" : `${rover.silent_s} s ago`,
  };
  const fact = ([term, value]) => element("div", element("dt", term), element("dd", value));
  byId("facts").replaceChildren(...Object.entries(facts).map(fact));

  const points = rover.history.map(([time, isFixed, latitude, longitude, height, level]) => (
    { time, isFixed, latitude, longitude, height, level }
  ));
  drawChart(byId("track"), points, drawTrack);
  drawChart(byId("height"), points, drawHeight);
}

// The charts.

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function drawChart(svg, points, draw) {
  const { width, height } = svg.getBoundingClientRect();
  const middle = { x: width / 2, y: height / 2, "text-anchor": "middle" };
  const nothing = [shape("text", middle, "No position in the last five minutes")];
  svg.replaceChildren(...(points.length ? draw(points, width, height) : nothing));
}

// The largest of 1, 2 and 5 times a power of ten that is within this.
function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * [5, 2, 1].find((factor) => factor * power <= most * (1 + 1e-9));
}

function dots(points, x, y) {
  return ["float", "fixed"].map((status) => {
    const own = points.filter((point) => Boolean(point.isFixed) === (status === "fixed"));
    const d = own.map((point) => `M${x(point)} ${y(point)}h0`).join("");
    return shape("path", { class: `dots ${status}`, d });
  });
}

function drawTrack(points, width, height) {
  const last = points.at(-1);
  const shrink = Math.cos((last.latitude * Math.PI) / 180);
  const turn = (point) => ((point.longitude - last.longitude + 540) % 360) - 180;
  const east = (point) => turn(point) * METRES_A_DEGREE * shrink;
  const north = (point) => (point.latitude - last.latitude) * METRES_A_DEGREE;
  const [across, along] = [east, north].map((axis) => {
    const [low, high] = [Math.min(...points.map(axis)), Math.max(...points.map(axis))];
    return { middle: (low + high) / 2, span: Math.max(high - low, 0.02) };
  });
  const scale = Math.min((width - 40) / across.span, (height - 50) / along.span);
  const x = (point) => width / 2 + scale * (east(point) - across.middle);
  const y = (point) => height / 2 - 6 - scale * (north(point) - along.middle);

  const bar = roundStep(width / 4 / scale);
  const label = bar < 1 ? `${Math.round(100 * bar)} cm` : `${bar} m`;
  return [
    shape("polyline", { class: "path", points: points.map((p) => `${x(p)},${y(p)}`).join(" ") }),
    ...dots(points, x, y),
    shape("circle", { class: "here", cx: x(last), cy: y(last), r: 6 }),
    shape("path", { class: "scale", d: `M12 ${height - 12}h${bar * scale}` }),
    shape("text", { x: 18 + bar * scale, y: height - 8 }, label),
  ];
}

function drawHeight(points, width, height) {
  // Floats that are far off would flatten the fixes, so the fixes set the range while they last.
  const framed = points.at(-1).isFixed ? points.filter((point) => point.isFixed) : points;
  const low = Math.min(...framed.map((point) => point.height - (point.level ?? 0)));
  const high = Math.max(...framed.map((point) => point.height + (point.level ?? 0)));
  const margin = Math.max(0.15 * (high - low), 0.01);
  const seconds = Math.max(60, 60 * Math.ceil(-points[0].time / 60 - 0.05));
  const [left, right, bottom] = [52, width - 12, height - 22];
  const x = ({ time }) => Math.max(right + (time / seconds) * (right - left), left);
  const at = (value) => (bottom * (high + margin - value)) / (high - low + 2 * margin);
  const y = (point, shift = 0) => Math.min(Math.max(at(point.height + shift), 0), bottom);

  const shapes = [];
  const step = roundStep((high - low + 2 * margin) / 3);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  for (let k = Math.ceil((low - margin) / step); at(k * step) > 8; k += 1) {
    const place = { x: left - 6, y: at(k * step) + 4, "text-anchor": "end" };
    shapes.push(shape("path", { class: "grid", d: `M${left} ${at(k * step)}H${right}` }));
    shapes.push(shape("text", place, (k * step).toFixed(digits)));
  }
  for (let time = 0; time >= -seconds; time -= seconds > 60 ? 60 : 20) {
    const place = { x: x({ time }), y: height - 6, "text-anchor": time ? "middle" : "end" };
    const ago = seconds > 60 ? `${time / 60} min` : `${time} s`;
    shapes.push(shape("text", place, time ? ago.replace("-", "−") : "now"));
  }

  const half = Math.max((right - left) / seconds / 2, 1);
  const bars = points.filter((point) => point.level != null).map((point) => (
    `M${x(point) - half} ${y(point, point.level)}h${2 * half}V${y(point, -point.level)}h${-2 * half}z`
  ));
  return [...shapes, shape("path", { class: "band", d: bars.join("") }), ...dots(points, x, y)];
}

// Asking the gateway.

async function ask(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(3 * PERIOD_MS) });
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function refresh() {
  const name = chosenName();
  let alarm = "";
  try {
    const own = name === null ? null : ask(`rover?${new URLSearchParams({ name })}`);
    const [all, rover] = await Promise.all([ask("fleet"), own]);
    fleet = all;
    drawFleet();
    if (name === chosenName()) {
      byId("rover").hidden = !rover;
      if (rover) drawRover(rover);
    }
    const { outage } = fleet.service;
    if (outage) alarm = `The service gives no answer, so there are no positions. ${outage}`;
    document.body.classList.remove("stale");
  } catch {
    alarm = "The gateway gives no answer, so what stands here is old.";
    document.body.classList.add("stale");
  }
  setText(byId("alarm"), alarm);
  byId("alarm").hidden = !alarm;
}

async function keepRefreshing() {
  if (!document.hidden) await refresh();
  setTimeout(keepRefreshing, PERIOD_MS);
}

for (const status of Object.keys(STATUSES)) {
  const button = element("button");
  button.className = button.dataset.status = status;
  button.onclick = () => {
    shownStatus = shownStatus === status ? null : status;
    drawFleet();
  };
  byId("counts").append(button);
}
byId("filter").oninput = drawFleet;
byId("rovers").onclick = (event) => {
  const link = event.target.closest("tr")?.querySelector("a");
  if (link) location.hash = link.hash;
};
window.onhashchange = async () => {
  await refresh();
  if (chosenName() !== null) byId("rover").scrollIntoView({ block: "nearest" });
};
document.onvisibilitychange = refresh;
keepRefreshing();
