// All of a plant's lines on one page. Those that need a look come first.

import { h, show } from "./dom.js";
import { ISOLATE, clock, countdown, duration, epoch, moment, sentence } from "./format.js";
import { icon } from "./glyphs.js";

const CUT_OFF_AFTER = 6000; // ms

let plant = null;
let heard = { timer: performance.now(), date: Date.now() };

async function poll() {
  try {
    const response = await fetch("api/plant", { signal: AbortSignal.timeout(CUT_OFF_AFTER) });
    if (response.ok) [plant, heard] = [await response.json(), { timer: performance.now(), date: Date.now() }];
  } catch {
    // The page says so once the silence has lasted.
  }
  draw();
  setTimeout(poll, 1500);
}

const urgency = (line) => (line.warnings.length ? 0 : line.silent ? 1 : line.down.some(({ state }) => state === "failed") ? 2 : 3);

function draw() {
  const silence = Math.max(performance.now() - heard.timer, Date.now() - heard.date);
  const cutOff = silence > CUT_OFF_AFTER;
  const now = plant && plant.now + (performance.now() - heard.timer) / 1000;
  const lines = (plant?.lines ?? []).map((line) => (cutOff ? { ...line, silent: "Not known" } : line)).sort((a, b) => urgency(a) - urgency(b));
  const heardLines = lines.filter((line) => !line.silent);
  const figure = (label, value) => h("p.stat", null, h("span", null, label), h("b", null, value));
  show(document.getElementById("header"), h("h1", null, "Plant"),
    h("div.stats", null, figure("Lines", lines.length), figure("Silent", lines.length - heardLines.length),
      figure("Machines down", heardLines.flatMap(({ down }) => down).filter(({ state }) => state === "failed").length)),
    now && h("time", null, clock(now)));
  show(document.getElementById("warnings"),
    cutOff && h("div.alarm", { role: "alert" }, h("div", null, h("h2", null, "Stale: no connection"), h("p", null, h("b", null, "Do not rely on this screen.")))),
    h("p.rule", null, icon("lock"), ISOLATE));
  show(document.getElementById("lines"), lines.map((line) => tile(line, now)),
    plant && !lines.length && h("div.nothing", null, h("h3", null, "No lines"), h("p", null, "The broker has nothing under mowd/ that this user may read.")));
}

function tile({ name, board, silent, heard, warnings, problems, down, windows, more_windows }, now) {
  const open = windows.filter(({ end }) => end > now);
  const row = (look, machine, ...words) => h("li", { key: machine, class: look }, icon(look), h("b", null, machine), h("span", null, words));
  const stop = ({ machine, state, reason, since, expected_end }) =>
    row(state, machine, `${state === "failed" ? "down" : "in maintenance"} ${duration(now - epoch(since))}`, reason && ` · ${reason}`,
      epoch(expected_end) > now && ` · back in ~${duration(epoch(expected_end) - now)}`);
  const window = ({ machine, start, end }) =>
    start <= now ? row("window", machine, `idle for ${countdown(end - now)}`) : row("soon", machine, `idle from ${clock(start)}, for ${duration(end - start)}`);
  return h("section.panel", { key: name, class: silent && "silent", "aria-label": name },
    h("h2", null, board ? h("a", { href: board }, name) : name),
    warnings.map((message) => h("p.hazard", { role: "alert" }, icon("warning"), `Danger: ${message}.`)),
    silent
      ? h("p.silence", null, icon("warning"), sentence(silent), heard && h("span", null, `Last heard at ${moment(heard, now)}`))
      : [
          h("ul", null, down.map(stop), open.map(window)),
          more_windows > 0 && h("p.remark", null, `and ${more_windows} more windows`),
          open.length > 0 && h("p", null, h("span.isolate", null, icon("lock"), "Isolate first")),
          !down.length && !open.length && h("p.remark", null, "Nothing is reported down, and there is no window."),
          problems.length > 0 && h("p.remark", { title: problems.join("\n") }, icon("warning"), sentence(problems[0]), problems.length > 1 && ` (and ${problems.length - 1} more)`),
        ]);
}

setInterval(draw, 500);
poll();
