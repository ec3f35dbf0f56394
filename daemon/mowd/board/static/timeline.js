// The coming time, a row for each machine: sure and likely windows, stops and planned jobs.

import { why } from "./advice.js";
import { fitted, h, rem, textWidth } from "./dom.js";
import { clock, duration, pastTheHour } from "./format.js";

const SPANS = [900, 3600, 7200];
const STEPS = [60, 120, 300, 600, 900, 1800, 3600];
const LEGEND = { sure: "very likely idle", likely: "perhaps idle", pause: "break", slack: "can be stopped", job: "job", down: "down" };

export function timeline(view, ui, width, height) {
  const unit = rem();
  const span = ui.span ?? (view.line?.lookahead_s > 3600 ? 7200 : 3600);
  const axis = 1.9 * unit;
  const room = Math.max(3, Math.floor((height - axis) / (1.85 * unit)));
  const rows = ui.allRows ? view.machines : mostPressing(view, span, room);
  const pitch = Math.max(1.85 * unit, Math.min(5.5 * unit, (height - axis) / Math.max(rows.length, Math.min(room, view.machines.length))));
  const size = Math.min(pitch * 0.6, 1.6 * unit);
  const longest = Math.max(0, ...view.machines.map(({ name }) => textWidth(name, size)));
  const left = Math.min(longest, Math.max(width * 0.22, 6 * unit)) + unit;
  const nameSize = size * Math.min(1, Math.max(0.72, (left - unit) / longest));
  const x = (time) => left + Math.min(1, Math.max(0, (time - view.now) / span)) * (width - left);
  const bottom = axis + rows.length * pitch;

  const step = STEPS.find((seconds) => (seconds / span) * (width - left) > 3.8 * unit) ?? 3600;
  const first = Math.round(view.now - (pastTheHour(view.now) % step) + step);
  const marks = Array.from({ length: span / step }, (_, i) => first + i * step);
  const clear = (time) => x(time) > left + 3.6 * unit && x(time) < width - 1.6 * unit;

  const pauses = rows.some(({ windows }) => windows.some(({ kind }) => kind === "break"));
  const legend = Object.entries(LEGEND).filter(([look]) => pauses || look !== "pause");

  return [
    h(
      "div.heading",
      null,
      h("h2", null, "Next"),
      h("div.choice", null, SPANS.map((seconds) =>
        h("button.quiet", { "aria-pressed": String(seconds === span), onclick: () => ui.set({ span: seconds }) }, duration(seconds)))),
      view.machines.length > room &&
        h("button.quiet", { onclick: () => ui.set({ allRows: !ui.allRows }) },
          ui.allRows ? "Show fewer" : `${rows.length} of ${view.machines.length}: show all`),
      h("ul.legend", null, legend.map(([look, words]) => h("li", null, swatch(look), words))),
    ),
    h("div.chart", null, h(
      "svg",
      { width, height: bottom },
      h("defs", null, h("pattern", { id: "hatch", width: 8, height: 8, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" },
        h("rect", { width: 2.5, height: 8 }))),
      marks.map((time) => [
        h("path.grid", { d: `M${x(time)} ${axis}V${bottom}` }),
        clear(time) && h("text.mark", { x: x(time), y: axis * 0.4 }, clock(time)),
      ]),
      rows.map((machine, i) =>
        h("g.row", { key: machine.name, "data-machine": machine.name, transform: `translate(0 ${axis + (i + 0.5) * pitch})` },
          h("path.grid", { d: `M0 ${-pitch / 2}H${width}` }),
          fitted("text.name", machine.name, { size: nameSize, width: left - unit }),
          bars(machine, view.now, x, pitch * 0.74, unit)),
      ),
      h("path.now", { d: `M${left} ${axis * 0.8}V${bottom}` }),
      h("text.mark.now", { x: left, y: axis * 0.4 }, "now"),
    )),
  ];
}

/** As many machines as there is room for, in the line's order: with a job, idle now, or idle longest. */
function mostPressing({ machines, now }, span, room) {
  if (machines.length <= room) return machines;
  const ahead = (start, end) => Math.max(0, Math.min(end, now + span) - Math.max(start, now));
  const worth = (w) => (w.kind === "break" ? 0 : 1000 * ahead(w.sureStart, w.sureEnd) + 10 * ahead(w.start, w.end));
  const weight = (machine) =>
    1e10 * machine.jobs.some((job) => job.status === "started" || ahead(job.start, job.end)) +
    1e9 * Boolean(machine.open && machine.open.kind !== "break") +
    machine.windows.reduce((sum, w) => sum + worth(w), 0) +
    Math.min(span, machine.active?.duration_s ?? 0) / 1000;
  const ranked = machines.map((machine) => [weight(machine), machine]).sort((a, b) => b[0] - a[0]);
  const chosen = new Set(ranked.slice(0, room).map(([, machine]) => machine));
  return machines.filter((machine) => chosen.has(machine));
}

function bars(machine, now, x, tall, unit) {
  const bar = (look, start, end, words, hint, height = tall) => {
    const width = x(end) - x(start);
    const size = Math.min(tall * 0.66, 1.35 * unit);
    const room = width - size;
    // A job's title may be shortened. A duration is shown whole or not at all.
    const label = words.find((text) => (look === "job" ? 2.5 * size : textWidth(text, size * 0.8)) < room);
    return width > 0 && h(
      "g",
      { class: look },
      h("title", null, `${hint}, ${clock(start)} to ${clock(end)}${look === "down" ? "" : ". Isolate first"}`),
      h("rect", { x: x(start), y: -height / 2, width: Math.max(width, 2), height, rx: Math.min(4, height / 2) }),
      label && fitted("text", label, { x: x(start) + size / 2, size, width: room, prose: true }),
    );
  };
  const jobs = machine.jobs.filter((job) => job.start !== null);
  const bare = (window) => !jobs.some((job) => job.start < window.sureEnd && job.end > window.sureStart);
  return [
    bar("slack", now, now + machine.canStop, [], "Can be stopped", tall * 0.2),
    machine.windows.map((window) => {
      const length = duration(window.sureEnd - Math.max(now, window.sureStart));
      if (window.kind === "break") return bar("pause", window.start, window.end, [`break, ${length}`, "break", "II"], "Break");
      return [
        bar("likely", window.start, window.end, [], `Perhaps idle. ${why(window)}`),
        bar("sure", window.sureStart, window.sureEnd, bare(window) ? [length, length.replace(" min", "m")] : [], `Very likely idle. ${why(window)}`),
      ];
    }),
    machine.state === "failed" && bar("down", now, machine.back ?? now, [`× ${machine.reason ?? "down"}`, "× down", "×"], "Down"),
    jobs.map((job) => bar("job", job.start, job.end, [job.title], job.title, tall * 0.8)),
  ];
}

function swatch(look) {
  const [y, height] = { slack: [6.5, 3], job: [2, 12] }[look] ?? [0.5, 15];
  const sign = { down: "×", pause: "II" }[look];
  return h("svg.swatch", { viewBox: "0 0 28 16", "aria-hidden": true },
    h("g", { class: look }, h("rect", { x: 0.5, y, width: 27, height, rx: 2 }),
      sign && h("text", { x: 9, y: 8, "font-size": 16 }, sign)));
}
