// Ties the page together: the feed gives a view, and each part of the page is drawn from it.

import { advice } from "./advice.js";
import { person, request } from "./api.js";
import { IN_FULL, cards, stops } from "./cards.js";
import { estimateDialog, machineDialog, tokenDialog } from "./dialogs.js";
import { h, rem, show } from "./dom.js";
import { Feed } from "./feed.js";
import { clock, duration, exactClock, percent, sentence } from "./format.js";
import { isolateFirst, refusal } from "./forms.js";
import { icon } from "./glyphs.js";
import { historyDialog } from "./history.js";
import { addDialog, finishDialog, jobsDialog, noteDialog, putOffDialog, startDialog } from "./jobs.js";
import { line } from "./line.js";
import { timeline } from "./timeline.js";

const $ = (id) => document.getElementById(id);
const wall = matchMedia("(min-width: 1000px) and (min-height: 560px)");

const LEFT_ALONE = 120_000; // ms
const DOUBLE_TAP = 600; // ms

const ui = {
  allCards: false,
  allRows: false,
  span: Math.min(1440, Math.max(0, Number(new URLSearchParams(location.search).get("minutes")))) * 60 || null,
  dialog: null,
  toasts: [],
  sending: false,
  refused: null, // why the open dialog's request was not carried out
  entries: 0, // counts what is added to the history

  set(changes) {
    Object.assign(ui, changes);
    draw();
  },
  open(dialog) {
    show($("dialog"));
    ui.set({ dialog, refused: null });
    if (!$("dialog").open) $("dialog").showModal();
    opened = performance.now();
  },
  close: () => $("dialog").close(),
  machine: (name) => ui.open(machineDialog(name, ui)),
  estimate: (name) => ui.open(estimateDialog(name, ui)),
  history: (name) => ui.open(historyDialog(name, ui)),
  addJob: (name) => ui.open(addDialog(name, ui)),
  note: (job) => ui.open(noteDialog(job, ui)),
  job(job, action) {
    const dialog = { start: startDialog, finish: finishDialog, put_off: putOffDialog }[action];
    if (dialog) ui.open(dialog(job, ui));
    else ui.send("job", { action, job: job.id });
  },

  /** A dialog stays open until its request has worked, so that nothing typed is lost. */
  async send(about, body, again = false) {
    if (ui.sending) return;
    const from = $("dialog").open && ui.dialog;
    ui.set({ sending: true, refused: null });
    const answer = await request(about, body);
    // The next step's button takes the place of this one, and a double tap must not reach it.
    if (answer.ok) setTimeout(() => ui.set({ sending: false }), DOUBLE_TAP);
    else ui.set({ sending: false });
    const stillOpen = from && $("dialog").open && ui.dialog === from;
    if (answer.needsToken) return ui.open(tokenDialog(() => ui.send(about, body, true), again, ui));
    if (stillOpen && !answer.ok && !again) return ui.set({ refused: answer.message });
    if (stillOpen) ui.close();
    const subject = body.job ? { job: body.job } : { machine: body.machine };
    const undo = answer.ok && !["undo", "note"].includes(body.action) && { action: "undo", ...subject, undoes: answer.request_id };
    toast(answer.message, answer.ok, undo);
  },
};

// Nor may the second half of a double tap press what a dialog has just put under the finger.
let opened = 0;
$("dialog").addEventListener("click", (event) => {
  if (event.detail > 1 && performance.now() - opened < DOUBLE_TAP) (event.preventDefault(), event.stopPropagation());
}, true);

function toast(message, good, undo) {
  const until = performance.now() + (good && !undo ? 5000 : 15000);
  // Only the latest change has an Undo, so it is plain what the button takes back.
  ui.set({ toasts: [...ui.toasts.filter((old) => !(good && old.good)).slice(-1), { message, good, until, undo }] });
}

let due = null;
const drawSoon = () => (due ??= setTimeout(draw, 200));

// A new window speaks for itself, as a card.
const feed = new Feed(drawSoon, (kind, news) => {
  if (kind === "history") ui.entries++;
  else if (news.kind !== "window_new") toast(news.message, false);
});

function draw() {
  clearTimeout(due);
  due = null;
  const view = advice(feed);
  const stale = view.alarm && !view.alarm.quiet;
  document.title = [view.hazards.length > 0 && "DANGER", stale && "STALE", view.line?.name, "mowd"].filter(Boolean).join(" · ");
  document.body.classList.toggle("stale", Boolean(stale));
  show($("header"), header(view));
  show($("warnings"), warnings(view));
  drawCards(view);
  show($("stops"), stops(view, ui));

  const width = $("line").clientWidth - 2 * parseFloat(getComputedStyle($("line")).paddingLeft);
  show($("line"), line(view, ui, width, wall.matches ? 0.56 * $("overview").clientHeight - 5 * rem() : Infinity));
  const chart = $("timeline").querySelector(".chart");
  show($("timeline"), timeline(view, ui, chart?.clientWidth ?? width, wall.matches && chart ? chart.clientHeight - 1 : 22 * rem()));

  ui.toasts = ui.toasts.filter(({ until, message }) => until > performance.now() && !view.hazards.some((one) => one.message === message));
  show($("toasts"), ui.toasts.map(({ message, good, until, undo }) =>
    h("p", { key: until, class: good ? "good" : "bad" }, h("span", null, !good && icon("warning"), sentence(message)),
      undo && h("button", { disabled: ui.sending && "", onclick: () => ui.send("job", undo) }, "Undo"))));
  show($("dialog"), ui.dialog && [hazards(view), ui.dialog(view), ui.refused && h("div.answer", { key: "refused", role: "alert" }, refusal(ui.refused))]);
}

/** Nobody scrolls a wall screen, so it gets only the cards that fit whole, if need be in one line. */
function drawCards(view) {
  const most = wall.matches ? 9 : 6;
  const fitting = (inFull) => {
    show($("cards"), cards(view, ui, most, inFull));
    const stack = $("cards").querySelector(".stack");
    const floor = stack.getBoundingClientRect().bottom + 1;
    return [...stack.children].findIndex((card) => card.getBoundingClientRect().bottom > floor);
  };
  let whole = fitting(IN_FULL);
  if (whole <= 0 || ui.allCards) return;
  const inFull = Math.min(whole, IN_FULL);
  if (inFull < IN_FULL) whole = fitting(inFull);
  if (whole > 0) show($("cards"), cards(view, ui, whole, inFull));
}

function header({ line, now, alarm, output, score, machines }) {
  const usable = score?.usable;
  const figure = (label, value, rest) => h("p.stat", null, h("span", null, label), h("b", null, value), rest);
  return [
    h("h1", null, line?.name ?? "mowd"),
    h(
      "div.stats",
      null,
      usable && figure(`Windows held, ${duration(usable.length_s)} or more`,
        ...(usable.promises > 0 ? [percent(usable.held_share), ` of ${usable.promises}`] : ["", "None has ended yet"])),
      usable?.foreseen_share != null && figure("Long waits foreseen", percent(usable.foreseen_share)),
      output && figure(output.shift ? `Made, ${output.shift} shift` : "Made this shift", output.made, output.target && ` of ${output.target}`),
    ),
    machines.length > 0 && h("nav.buttons", null,
      h("button", { onclick: () => ui.open(jobsDialog(ui)) }, "Jobs"),
      h("button", { onclick: () => ui.history("") }, "History"),
      h("button", { onclick: () => ui.machine(machines[0].name) }, "What if…")),
    h("p.pulse", { class: alarm && "lost" }, icon(alarm ? "warning" : "running"), alarm ? "Not live" : "Live"),
    line && h("time", { title: line.timezone }, clock(now), h("small", null, exactClock(now).slice(-3))),
  ];
}

const hazards = (view) =>
  view.hazards.map(({ job, machine, message }) =>
    h("div.hazard", { key: job, role: "alert" }, h("h2", null, icon("warning"), `Danger: ${machine} is running`), h("p", null, `${message}.`)));

function warnings(view) {
  const { alarm, problems } = view;
  return [
    hazards(view),
    alarm && !alarm.quiet &&
      h("div.alarm", { key: "alarm", role: "alert" }, h("div", null, icon("warning"), h("h2", null, alarm.title),
        h("p", null, h("b", null, "Do not rely on this screen."), h("span", { "aria-live": "off" }, alarm.text)))),
    problems.length > 0 &&
      h("ul.problems", null, problems.slice(0, 2).map((problem) => h("li", null, icon("warning"), sentence(problem))),
        problems.length > 2 && h("li", { title: problems.slice(2).join("\n") }, `and ${problems.length - 2} more`)),
    isolateFirst(),
  ];
}

$("dialog").addEventListener("close", () => $("dialog").open || ui.set({ dialog: null }));

// Whoever walks away from a wall screen must not leave a dialog, a scrolled list or their name on it.
let tidying = null;
function tidy() {
  if (!wall.matches) return;
  ui.close();
  person.is("");
  ui.set({ allCards: false, allRows: false });
  for (const list of document.querySelectorAll(".stack, .chart, #line, #stops")) list.scrollTo(0, 0);
}
for (const touch of ["pointerdown", "keydown", "wheel"]) {
  addEventListener(touch, () => (clearTimeout(tidying), (tidying = setTimeout(tidy, LEFT_ALONE))), { passive: true });
}

addEventListener("resize", drawSoon);
document.addEventListener("visibilitychange", draw);
setInterval(draw, 500);
draw();
