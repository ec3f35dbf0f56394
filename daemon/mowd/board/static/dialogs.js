// The dialogs. Each is a function of the view, as the rest of the page is, so it stays live.

import { caveat, timed, why } from "./advice.js";
import { keepToken, whatIf } from "./api.js";
import { outlook } from "./cards.js";
import { h } from "./dom.js";
import { clock, countdown, duration, epoch, exactClock, parts, sentence } from "./format.js";
import { icon } from "./glyphs.js";

const title = (ui, ...words) =>
  h("div.heading", null, h("h2", { id: "dialog-title" }, words), h("button.quiet", { type: "button", onclick: ui.close }, "Close"));

const form = (submit, ...children) =>
  h("form", { onsubmit: (event) => (event.preventDefault(), submit(Object.fromEntries(new FormData(event.target)))) }, children);

const field = (label, attributes) => h("label", null, label, h("input", attributes));

const minutes = (label, value) =>
  field(label, { name: "minutes", type: "number", inputmode: "decimal", min: 0.1, max: 1440, step: "any", required: "", autofocus: "", value });

/** One machine: what mowd knows of it, and what a stop of it would cost. */
export function machineDialog(name, ui) {
  let answer = null;
  let asked = 0;
  const choose = (event) => {
    [name, answer] = [event.target.value, null];
    asked++;
    ui.set({});
  };
  const ask = async (values) => {
    const turn = ++asked;
    const seconds = Number(values.minutes) * 60;
    answer = { pending: true };
    ui.set({});
    const result = await whatIf(name, seconds);
    if (turn === asked) answer = { ...result, seconds };
    ui.set({});
  };
  return (view) => {
    const machine = view.byName.get(name);
    if (!machine) return [title(ui, name), h("p", null, "This machine is no longer in the line file.")];
    return [
      title(ui, icon(machine.state), `${name}: ${machine.state}`),
      facts(machine, view),
      machine.stopped && h("button", { onclick: () => ui.estimate(name) }, "Give a repair estimate"),
      h("h3", null, "What if we stop it now?"),
      form(
        ask,
        h("label", null, "Machine", h("select", { onchange: choose },
          view.machines.map((other) => h("option", { value: other.name, selected: other.name === name && "" }, other.name)))),
        minutes("For how many minutes", 10),
        h("button.main", { disabled: Boolean(view.alarm) && "" }, "Work it out"),
      ),
      h("div.answer", { "aria-live": "polite" }, answer && !view.alarm && whatIfResult(name, answer)),
    ];
  };
}

function facts(machine, { now }) {
  const { action, active, passive } = machine;
  const window = machine.windows[0];
  const rows = {
    Since: machine.since && `${exactClock(machine.since)} (${countdown(now - machine.since)} ago)`,
    Reason: machine.reason,
    Outlook: machine.stopped && outlook(machine, now),
    "Next window": window && `${stretch(window)}. ${why(window)}`,
    "Can be stopped": active && !machine.stopped && (machine.canStop >= 1 ? `for ${duration(machine.canStop)}` : "not without loss"),
    Wear: action && `${action.health ? `State ${action.health}. ` : ""}${sentence(action.action)}: ${action.reason}`,
    Mind: caveat(passive) ?? caveat(active),
  };
  return h("dl", null, Object.entries(rows).map(([term, text]) => text && [h("dt", null, term), h("dd", null, text)]));
}

function stretch({ start, end, sureStart, sureEnd }) {
  const sure = sureEnd ? `sure for ${duration(sureEnd - sureStart)} from ${clock(sureStart)}` : "none of it sure";
  return `${clock(start)} to ${clock(end)}, ${sure}`;
}

function whatIfResult(name, answer) {
  if (answer.pending) return h("p", null, "Working it out…");
  if (!answer.ok) return h("p.refused", null, icon("warning"), sentence(answer.message));
  const asked = epoch(answer.ts);
  const idle = Object.entries(answer.windows)
    .flatMap(([machine, windows]) => windows.filter(({ cause }) => cause.includes(name)).map((window) => [machine, timed(window)]))
    .sort((a, b) => a[1].start - b[1].start);
  const cells = (tag, ...texts) => h("tr", null, texts.map((text) => h(tag, null, text)));
  return [
    answer.expected_loss != null && h("p.cost", null, `Costs about ${parts(answer.expected_loss)}`),
    h("p", null, `If ${name} stops at ${exactClock(asked)} for ${duration(answer.seconds)}. `, !idle.length && !answer.note && "No other machine goes idle."),
    answer.note && h("p.refused", null, icon("warning"), sentence(answer.note)),
    idle.length > 0 && h("table", null,
      h("thead", null, cells("th", "Goes idle", "After", "For", "Sure for")),
      h("tbody", null, idle.map(([machine, { kind, start, end, sureStart, sureEnd }]) =>
        cells("td", `${machine}, ${kind}`, duration(start - asked), duration(end - Math.max(start, asked)),
          sureEnd > asked ? duration(sureEnd - Math.max(sureStart, asked)) : "–")))),
  ];
}

export function estimateDialog(name, ui) {
  const send = (values) => {
    const reason = values.reason.trim() || undefined;
    ui.send("estimate", { machine: name, expected_duration: Number(values.minutes) * 60, reason });
  };
  return (view) => {
    const machine = view.byName.get(name);
    return [
      title(ui, `Repair estimate for ${name}`),
      h("p", null, machine?.stopped ? `${outlook(machine, view.now)}.` : `${name} is no longer stopped.`),
      form(
        send,
        minutes("Minutes from now"),
        field("Reason, if known", { name: "reason", maxlength: 100, placeholder: machine?.reason }),
        h("button.main", null, "Send estimate"),
      ),
    ];
  };
}

export function putOffDialog(job, ui) {
  const choice = (delay) => h("button", { onclick: () => ui.send("job", { action: "put_off", job: job.id, delay }) }, duration(delay));
  return () => [
    title(ui, "Put off for how long?"),
    h("p", null, `${job.title}, ${job.machine}`),
    h("div.buttons", null, [900, 3600, 4 * 3600, 24 * 3600].map(choice)),
  ];
}

export function tokenDialog(retry, refused, ui) {
  return () => [
    title(ui, "Changes need the token"),
    h("p", null, "Whoever runs mowd has it. This browser will remember it."),
    refused && h("p.refused", null, icon("warning"), "That token was not accepted."),
    form(
      ({ token }) => (keepToken(token), retry()),
      field("Token", { name: "token", type: "password", required: "", autofocus: "", autocomplete: "off" }),
      h("button.main", null, "Unlock"),
    ),
  ];
}
