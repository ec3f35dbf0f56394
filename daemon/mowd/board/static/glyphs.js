// A shape for every state, so that nothing rests on colour. Each is stroked in a box of 24 by 24.

import { h } from "./dom.js";

const SHAPES = {
  running: "M7 5l12 7-12 7z",
  starved: "M4 6v13h16V6",
  blocked: "M3 12h12M10 7l5 5-5 5M20 4v16",
  idle: "M8 5v14M16 5v14",
  changeover: "M4 8h15M15 4l4 4-4 4M20 16H5M9 12l-4 4 4 4",
  failed: "M5 5l14 14M19 5L5 19",
  maintenance: "M4 20l8.5-8.5M20.5 8.5a5 5 0 1 1-5-5",
  off: "M12 3v8M7 7a7.5 7.5 0 1 0 10 0",
  unknown: "M8 8a4 4 0 1 1 6 3.5c-1.5 1-2 1.5-2 3.5M12 20v.1",
  window: "M6 3h12M6 21h12M7 3c0 6 10 12 10 18M17 3c0 6-10 12-10 18",
  lock: "M5 11h14v10H5zM8 11V7a4 4 0 0 1 8 0v4",
  soon: "M12 3a9 9 0 1 0 .01 0M12 7v5l4 2",
  warning: "M12 3l10 18H2zM12 10v4M12 17.5v.1",
};

/** Inside a drawing, centred on x and y. */
export function glyph(name, x, y, size) {
  const transform = `translate(${x - size / 2} ${y - size / 2}) scale(${size / 24})`;
  return h("path.glyph", { d: SHAPES[name], transform });
}

/** In a run of text. */
export const icon = (name) => h("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": true }, glyph(name, 12, 12, 24));
