// The drawing of the line. The daemon gives a grid of columns and lanes; here it is wrapped into
// rows, read like text, and scaled to the room there is.

import { fitted, h, rem, textWidth } from "./dom.js";
import { countdown } from "./format.js";
import { glyph, icon } from "./glyphs.js";

const ROOMY = { full: true, name: 30, narrowest: 98, widest: 170, tall: 104, gap: 52, gauge: 26, rail: 40, space: 18, edge: 28 };
const COMPACT = { full: false, name: 19, narrowest: 60, widest: 130, tall: 48, gap: 22, gauge: 9, rail: 8, space: 8, edge: 14 };
const LEGEND = ["running", "starved", "blocked", "failed", "maintenance", "window"];

let last = {};

export function line(view, ui, width, height) {
  if (!view.line) return [];
  const key = [width, height, rem()].join();
  if (last.line !== view.line || last.key !== key) last = { line: view.line, key, grid: arrange(view.line, width, height) };
  const { grid } = last;
  const legend = [...LEGEND, ...(view.machines.some(({ state }) => state === "changeover") ? ["changeover"] : [])];
  return [
    h("div.heading", null, h("h2", null, "The line"),
      h("ul.legend", null, legend.map((state) => h("li", { class: `is-${state}` }, icon(state), state)),
        Object.values(view.buffers).some(({ inferred }) => inferred) && h("li", null, "~ level inferred"),
        !grid.full && h("li", null, "▼ bottleneck"))),
    h(
      "svg.drawing",
      { viewBox: `0 0 ${grid.width} ${grid.height}`, width: grid.width * grid.scale, height: grid.height * grid.scale },
      grid.paths.map(({ d, back }) => h("path.link", { d, class: back && "back" })),
      view.line.buffers.map((buffer) => gauge(buffer, view.buffers[buffer.name], grid)),
      view.line.machines.map((place) => tile(place, view, grid, ui)),
    ),
  ];
}

/** The fewest rows at which the tiles are large enough, or else the largest tiles that fit. */
function arrange(layout, width, height) {
  const unit = rem() / 16;
  const columns = 1 + Math.max(...layout.machines.map(({ at }) => at[0])) / 2;
  const longest = Math.max(...layout.machines.map(({ name }) => textWidth(name, 1)));
  // Links that change lane need room beside the buffers.
  const branched = [...layout.machines, ...layout.buffers].some(({ at, back }) => at[1] > 0 && !back);
  const spread = branched ? 1.6 : width > 40 * rem() && layout.buffers.some(({ back }) => back) ? 1.4 : 1;
  let best = null;
  for (const size of layout.machines.length > 40 ? [COMPACT] : [ROOMY, COMPACT]) {
    const tile = Math.min(size.widest, Math.max(size.narrowest, longest * size.name * 0.8 + 14));
    const most = Math.min(columns, Math.max(1, Math.ceil(width / (0.5 * unit * tile))));
    const counts = new Set(Array.from({ length: most }, (_, i) => Math.ceil(columns / Math.ceil(columns / (most - i)))));
    for (const perRow of counts) {
      const grid = wrap(layout, { ...size, tile, gap: size.gap * (size.full || branched ? spread : 1) }, perRow, columns);
      // Below two thirds the names cannot be read, and the panel scrolls instead.
      grid.scale = Math.min(width / grid.width, Math.max(height / grid.height, 0.66 * unit), 1.3 * unit);
      const enough = size.full ? grid.scale >= 0.64 * unit && perRow >= Math.min(3, columns) : grid.scale >= 0.8 * unit;
      if (enough && grid.height * grid.scale <= height + 1) return grid;
      if (!size.full && (!best || grid.scale > best.scale + 0.001)) best = grid;
    }
  }
  return best;
}

function wrap(layout, size, perRow, columns) {
  const rows = Math.ceil(columns / perRow);
  const pitch = size.tile + size.gap;
  const width = 2 * size.edge + perRow * pitch - (rows > 1 ? 0 : size.gap);
  const rowOf = (column) => Math.min(rows - 1, Math.floor((column + 0.5) / 2 / perRow));
  const x = (column, loop = 0) => {
    const local = column - rowOf(column) * 2 * perRow;
    const centre = (cell) => size.edge + size.tile / 2 + (cell / 2) * pitch;
    if (Number.isInteger(local)) return centre(local);
    const machine = 2 * Math.round(local / 2);
    // Ways back turn a little further out than the other links, and than each other.
    const out = size.gap * (0.15 + (loop && (loop % 2 ? 0.04 : 0.1)));
    return centre(machine) + Math.sign(local - machine) * (size.tile / 2 + out);
  };

  // The stretches of the links, row by row, and how tall each lane of each row must be.
  const heights = Array.from({ length: rows }, () => []);
  const need = (row, lane, height) => (heights[row][lane] = Math.max(heights[row][lane] ?? 0, height));
  for (const { at } of layout.machines) need(rowOf(at[0]), at[1], size.tall);
  for (const { at, back } of layout.buffers) need(rowOf(at[0]), at[1], back ? size.rail : size.tall * 0.8);
  const stretches = layout.links.flatMap(({ points, loop }) =>
    points.slice(1).flatMap((point, i) => {
      const [from, to] = [points[i], point].sort((a, b) => a[0] - b[0]);
      const [first, final] = [rowOf(from[0]), rowOf(to[0])];
      return Array.from({ length: final - first + 1 }, (_, n) => {
        const row = first + n;
        for (const [, lane] of [from, to]) need(row, lane, 2);
        const ends = [row === first ? x(from[0], loop) : 0, row === final ? x(to[0], loop) : width];
        return { back: loop > 0, row, ends, lanes: [from[1], to[1]] };
      });
    }),
  );
  let top = size.space / 2;
  const middles = heights.map((lanes) => {
    const found = lanes.map((height) => (top += height + size.space) - size.space - height / 2);
    top += size.space / 3;
    return found;
  });
  const paths = [true, false].map((back) => ({
    back,
    d: stretches
      .filter((stretch) => stretch.back === back)
      .map(({ row, ends, lanes }) => `M${ends[0]} ${middles[row][lanes[0]]}L${ends[1]} ${middles[row][lanes[1]]}`)
      .join(""),
  }));
  const at = ([column, lane]) => `translate(${x(column)} ${middles[rowOf(column)][lane]})`;
  return { ...size, width, height: top - size.space, paths, at };
}

function tile({ name, at, fed }, view, grid, ui) {
  const machine = view.byName.get(name);
  const look = machine.open && !machine.stopped && machine.state !== "running" ? "window" : machine.state;
  const w = grid.tile;
  const text = (selector, words, y, size) => fitted(selector, words, { y, size, width: w - 10 });
  const open = () => ui.machine(name);
  const badge = name === view.bottleneck ? "bottleneck" : machine.action?.action === "maintain" ? "worn" : null;
  const half = grid.tall / 2;
  const said = [name, machine.state, look === "window" && "window", badge].filter(Boolean).join(", ");
  return h(
    "g.machine",
    {
      key: name,
      class: `is-${look}`,
      transform: grid.at(at),
      role: "button",
      tabindex: 0,
      "aria-label": said,
      onclick: open,
      onkeydown: (event) => ["Enter", " "].includes(event.key) && (event.preventDefault(), open()),
    },
    h("title", null, said),
    fed && h("path.arrow", { d: grid.full ? `M${-w / 2} 0l-8-6v12z` : `M${-w / 2} 0l-5-4v8z` }),
    h("rect.body", { x: -w / 2, y: -half, width: w, height: 2 * half, rx: grid.full ? 10 : 6 }),
    grid.full
      ? [
          text("text.name", name, -22, grid.name),
          glyph(look, 0, 8, 24),
          text("text.state", words(machine, look, view.now), 35, look === "window" ? 21 : 16),
          badge && [h("rect.badge", { x: -42, y: -half - 9, width: 84, height: 17, rx: 8.5 }), h("text.badge", { y: -half }, badge)],
        ]
      : [
          text("text.name", name, -9, grid.name),
          glyph(look, 0, 12, 16),
          name === view.bottleneck && h("path.badge", { d: `M-8 ${-half - 4}h16l-8 9z` }),
        ],
  );
}

function words(machine, look, now) {
  if (look === "window") return countdown(machine.open.sureEnd - now);
  return machine.suspected ? "failed?" : machine.state;
}

function gauge({ name, at, back }, view, grid) {
  if (view?.capacity === 0) {
    const said = `${name}, no places: the machines are coupled`;
    return h("g.buffer", { key: name, transform: grid.at(at), role: "img", "aria-label": said }, h("title", null, said), h("circle.level", { r: grid.full ? 6 : 4 }));
  }
  const known = view?.level != null;
  const inferred = known && view.inferred;
  const share = known ? Math.min(1, view.level / view.capacity) : 0;
  const count = `${inferred ? "~" : ""}${known ? view.level : "?"}/${view?.capacity ?? "?"}`;
  const said = `${name}, ${count}${inferred ? ", inferred" : ""}`;
  const long = grid.full ? 52 : 32;
  const [w, tall] = back ? [long * 1.4, grid.gauge * 0.8] : [grid.gauge, long];
  const filled = back
    ? { x: -w / 2, y: -tall / 2, width: w * share, height: tall }
    : { x: -w / 2, y: tall / 2 - tall * share, width: w, height: tall * share };
  const label = (words, y, size) => fitted("text", words, { y, size, width: back ? 140 : ROOMY.gap - 8 });
  return h(
    "g.buffer",
    { key: name, transform: grid.at(at), class: inferred ? "inferred" : !known && "is-unknown", role: "img", "aria-label": said },
    h("title", null, said),
    back && h("path.arrow", { d: `M${-w / 2 - 22} 0l10-7v14z` }),
    h("rect.body", { x: -w / 2, y: -tall / 2, width: w, height: tall, rx: 3 }),
    h("rect.level", { ...filled, rx: 2 }),
    inferred && !grid.full && h("text", { y: -tall / 2 - 5, "font-size": 14 }, "~"),
    grid.full && (back ? label(`${name}  ${count}`, -tall / 2 - 11, 15) : [label(name, -tall / 2 - 12, 13), label(count, tall / 2 + 14, 16)]),
  );
}
