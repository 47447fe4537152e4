// The loops of the median beat in three planes, and in a view that can be turned. All four share one scale.

import { grid, html, path, svg, through } from "./elements.js";

const SIZE = 60;
const MARGIN = 5;
const DOT_MS = 10;
const GRID_STEPS_UV = [20, 50, 100, 200, 500, 1000, 2000, 5000, 10000];
const START = { turn: 35, tilt: 25 };
const KEY_STEPS = { ArrowLeft: [10, 0], ArrowRight: [-10, 0], ArrowUp: [0, -10], ArrowDown: [0, 10] };

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function showLoops(container, groups) {
  container.replaceChildren(...groups.map(figure));
}

function figure(group) {
  // The loops stay inside a ball round their middle however they are turned.
  const points = [[0, 0, 0], ...Object.values(group.layers).flatMap((waves) => Object.values(waves).flat())];
  const middle = [0, 1, 2].map((axis) => {
    const values = points.map((point) => point[axis]);
    return (Math.min(...values) + Math.max(...values)) / 2;
  });
  const radiusUv = Math.max(50, ...points.map((point) => Math.hypot(...point.map((uv, axis) => uv - middle[axis]))));
  const mmPerUv = (SIZE / 2 - MARGIN) / radiusUv;
  const stepUv = GRID_STEPS_UV.find((uv) => uv * mmPerUv >= 5) ?? 10 / mmPerUv;
  const scene = { group, middle, mmPerUv, stepUv };

  const boxes = group.views.map((view, index) => {
    const box = svg("svg", { viewBox: `0 0 ${SIZE} ${SIZE}`, role: "img", "aria-label": `${view.name} loops` });
    const isPlane = index < group.views.length - 1;
    if (isPlane) draw(box, scene, view.projection, view.axes, true);
    else makeTurnable(box, (projection) => draw(box, scene, projection, view.axes, false));
    const remark = isPlane ? view.seen_from : "drag or arrow keys";
    return html("figure", {}, box, html("figcaption", {}, view.name, html("small", {}, remark)));
  });
  const keys = Object.keys(group.layers.only ?? {}).map((wave) => html("span", { class: `key ${wave}` }, wave));
  const scale = html("small", {}, `Squares of ${stepUv / 1000} mV, a dot every ${DOT_MS} ms of QRS`, ...keys);
  return html("figure", {}, html("figcaption", {}, `${group.title}: loops`, scale), html("div", { class: "loops" }, ...boxes));
}

function draw(box, { group, middle, mmPerUv, stepUv }, projection, axes, isPlane) {
  const place = (point) => projection.map((row) => SIZE / 2 + (dot(row, point) - dot(row, middle)) * mmPerUv);
  const origin = place([0, 0, 0]);
  const parts = isPlane ? [grid("grid", SIZE, SIZE, stepUv * mmPerUv, origin)] : [];
  axes.forEach((ends, axis) => {
    ends.forEach((word, end) => parts.push(...ray(origin, projection.map((row) => row[axis] * (end ? -1 : 1)), word)));
  });
  for (const [layer, waves] of Object.entries(group.layers)) {
    for (const [wave, samples] of Object.entries(waves)) {
      const [colour, points] = [layer === "only" ? wave : layer, samples.map(place)];
      if (wave === "QRS") {
        const every = Math.max(1, Math.round((DOT_MS * group.rate_hz) / 1000));
        const marks = points.filter((_, index) => index % every === 0);
        if (!isPlane) parts.unshift(path("grid", points.map((point) => through([origin, point])).join("")));
        parts.push(path(`trace dots ${colour}`, marks.map((point) => through([point, point])).join("")));
      }
      parts.push(path(`trace ${colour}`, through(points)), path(`arrow ${colour}`, arrow(points)));
    }
  }
  box.replaceChildren(...parts);
}

// Half an axis, from the origin to the edge, with its word.
function ray([x, y], [dx, dy], word) {
  if (Math.hypot(dx, dy) < 0.05) return [];
  const toEdge = (at, speed) => (speed > 0 ? SIZE - at : at) / Math.max(Math.abs(speed), 1e-9);
  const reach = Math.min(toEdge(x, dx), toEdge(y, dy));
  const [endX, endY] = [x + dx * reach, y + dy * reach];
  const isRight = endX > SIZE - 10;
  const where = { x: isRight ? SIZE - 1 : endX + 1, y: clamp(endY - 1, 3.5, SIZE - 1.2), "text-anchor": isRight ? "end" : "start" };
  return [path("axis", through([[x, y], [endX, endY]])), svg("text", where, word)];
}

// An arrowhead a third of the way along, unless the loop is too small to carry one.
function arrow(points) {
  const lengths = points.slice(1).map(([x, y], index) => Math.hypot(x - points[index][0], y - points[index][1]));
  let left = lengths.reduce((sum, length) => sum + length, 0) / 3;
  if (left < 5) return "";
  const index = lengths.findIndex((length) => (left -= length) <= 0);
  const [x, y] = points[index];
  const [dx, dy] = [0, 1].map((axis) => (points[index + 1][axis] - points[index][axis]) / lengths[index]);
  return `${through([[x - dy, y + dx], [x + 2.6 * dx, y + 2.6 * dy], [x + dy, y - dx]])}Z`;
}

function makeTurnable(box, show) {
  let { turn, tilt } = START;
  const turnBy = (across, down) => {
    [turn, tilt] = [turn + across, clamp(tilt + down, -90, 90)];
    const [a, b] = [turn, tilt].map((degrees) => (degrees * Math.PI) / 180);
    show([
      [Math.cos(a), 0, Math.sin(a)],
      [Math.sin(a) * Math.sin(b), Math.cos(b), -Math.cos(a) * Math.sin(b)],
    ]);
  };
  box.setAttribute("tabindex", 0);
  box.setAttribute("role", "application");
  box.setAttribute("aria-label", "3-D loops. The arrow keys turn them, and Home turns them back.");
  box.addEventListener("keydown", (event) => {
    const step = event.key === "Home" ? [START.turn - turn, START.tilt - tilt] : KEY_STEPS[event.key];
    if (!step || event.altKey) return;
    event.preventDefault();
    turnBy(...step);
  });
  let last;
  box.addEventListener("pointerdown", (event) => {
    box.setPointerCapture(event.pointerId);
    last = event;
  });
  box.addEventListener("pointermove", (event) => {
    if (!box.hasPointerCapture(event.pointerId)) return;
    turnBy((last.clientX - event.clientX) / 2, (event.clientY - last.clientY) / 2);
    last = event;
  });
  turnBy(0, 0);
}
