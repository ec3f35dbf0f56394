// The dialogs about a machine. Each is a function of the view, as the rest of the page is, so it stays live.

import { bet, betInWords, caveat, timed, why } from "./advice.js";
import { keepToken, whatIf } from "./api.js";
import { outlook } from "./cards.js";
import { h } from "./dom.js";
import { chances, clock, countdown, duration, epoch, exactClock, parts, sentence } from "./format.js";
import { action, choice, field, form, isolateFirst, minutes, refusal, submit, title, whoField } from "./forms.js";
import { icon } from "./glyphs.js";

const ESTIMATES = [5, 10, 15, 20, 30, 45, 60, 90, 120]; // minutes
const JOBS = [5, 10, 15, 30]; // minutes

const cells = (tag, ...texts) => h("tr", null, texts.map((text) => h(tag, null, text)));

/** One machine: what mowd knows of it, and what a stop of it would cost. */
export function machineDialog(name, ui) {
  let answer = null;
  let asked = 0;
  const choose = (event) => {
    [name, answer] = [event.target.value, null];
    asked++;
    ui.set({});
  };
  const ask = async (values, isolation) => {
    const turn = ++asked;
    const seconds = Number(values.minutes) * 60 + isolation;
    answer = { pending: true };
    ui.set({});
    const result = await whatIf(name, seconds);
    if (turn === asked) answer = { ...result, seconds, isolation };
    ui.set({});
  };
  return (view) => {
    const machine = view.byName.get(name);
    if (!machine) return [title(ui, name), h("p", null, "This machine is no longer in the line file.")];
    return [
      title(ui, icon(machine.state), `${name}: ${machine.state}`),
      facts(machine, view),
      isolateFirst(),
      h("div.buttons", null,
        machine.stopped && h("button", { onclick: () => ui.estimate(name) }, "Give a repair estimate"),
        h("button", { onclick: () => ui.addJob(name) }, "Add a job"),
        h("button", { onclick: () => ui.history(name) }, "History")),
      !machine.stopped && bets(machine),
      h("h3", null, "What if we stop it now?"),
      form(
        (values) => ask(values, machine.isolation),
        choice("Machine", { onchange: choose }, [...view.byName.keys()], name),
        minutes("For how many minutes", 10),
        h("button.main", { disabled: Boolean(view.alarm) && "" }, "Work it out"),
      ),
      h("div.answer", { "aria-live": "polite" }, answer && !view.alarm && whatIfResult(name, answer)),
    ];
  };
}

function facts(machine, { now }) {
  const { action: wear, active, passive } = machine;
  const window = machine.windows[0];
  const rows = {
    Since: machine.since && `${exactClock(machine.since)} (${countdown(now - machine.since)} ago)`,
    Reason: machine.reason,
    Outlook: machine.stopped && outlook(machine, now),
    "Next window": window && `${stretch(window)}. ${why(window)}`,
    "Can be stopped": active && !machine.stopped && (machine.canStop >= 1 ? `for ${duration(machine.canStop)}` : "not without loss"),
    "To isolate": machine.isolation > 0 && `${duration(machine.isolation)}, which is added to every job`,
    Wear: wear && `${wear.health ? `State ${wear.health}. ` : ""}${sentence(wear.action)}: ${wear.reason}`,
    Mind: caveat(passive) ?? caveat(active),
  };
  return h("dl", null, Object.entries(rows).map(([term, text]) => text && [h("dt", null, term), h("dd", null, text)]));
}

function bets(machine) {
  const rows = JOBS.map((length) => ({ length, ...bet(machine, 60 * length) })).filter(({ chance, loss }) => (chance ?? loss) != null);
  return rows.length > 0 && [
    h("p", null, `${betInWords(machine) ?? "What a job costs now"}.`),
    h("table.bets", null,
      h("thead", null, cells("th", "A job of", "Fits the idle time", "Costs on average")),
      h("tbody", null, rows.map(({ length, chance, loss }) =>
        cells("td", `${length} min`, chance == null ? "–" : chances(chance), loss == null ? "–" : parts(loss))))),
  ];
}

function stretch({ start, end, sureStart, sureEnd }) {
  const sure = sureEnd ? `very likely for ${duration(sureEnd - sureStart)} from ${clock(sureStart)}` : "but it may end at any time";
  return `${clock(start)} to ${clock(end)}, ${sure}`;
}

function whatIfResult(name, answer) {
  if (answer.pending) return h("p", null, "Working it out…");
  if (!answer.ok) return refusal(answer.message);
  const asked = epoch(answer.ts);
  const idle = Object.entries(answer.windows)
    .flatMap(([machine, windows]) => windows.filter(({ cause }) => cause.includes(name)).map((window) => [machine, timed(window)]))
    .sort((a, b) => a[1].start - b[1].start);
  return [
    answer.expected_loss != null && h("p.cost", null, `Costs about ${parts(answer.expected_loss)}`),
    h("p", null, `If ${name} stops at ${exactClock(asked)} for ${duration(answer.seconds)}${answer.isolation ? ", with its isolation" : ""}. `, !idle.length && !answer.note && "No other machine goes idle."),
    answer.note && refusal(answer.note),
    idle.length > 0 && h("table.idle", null,
      h("thead", null, cells("th", "Goes idle", "After", "For", "Very likely for")),
      h("tbody", null, idle.map(([machine, { kind, start, end, sureStart, sureEnd }]) =>
        cells("td", `${machine}, ${kind}`, duration(start - asked), duration(end - Math.max(start, asked)),
          sureEnd > asked ? duration(sureEnd - Math.max(sureStart, asked)) : "–")))),
  ];
}

export function estimateDialog(name, ui) {
  let reason = "";
  const send = (length) => ui.send("estimate", { machine: name, expected_duration: length * 60, reason: reason.trim() });
  return (view) => {
    const machine = view.byName.get(name);
    const waits = machine?.repair?.waiting;
    const unclaimed = machine?.repair && !machine.repair.confirmed && view.repairs.some((repair) => repair.waiting);
    return [
      title(ui, `Repair estimate for ${name}`),
      h("p", null, machine?.stopped ? `${outlook(machine, view.now)}. ` : `${name} is no longer stopped. `,
        h("b", null, waits ? "How long will it take, once somebody is at it?" : "How much longer will it take?")),
      h("div.lengths", null, ESTIMATES.map((length) => action(ui, duration(60 * length), () => send(length)))),
      form(
        (values) => send(Number(values.minutes)),
        minutes("Minutes from now"),
        field("Reason, if known", { maxlength: 100, placeholder: machine?.reason, oninput: (event) => (reason = event.target.value) }),
        whoField(),
        submit(ui, "Send estimate"),
      ),
      unclaimed && action(ui, "I am repairing this now", () => ui.send("job", { action: "repair", machine: name })),
    ];
  };
}

export function tokenDialog(retry, refused, ui) {
  return () => [
    title(ui, "Changes need the token"),
    h("p", null, "Whoever runs mowd has it. This browser will remember it."),
    refused && refusal("That token was not accepted."),
    form(
      ({ token }) => (keepToken(token), retry()),
      field("Token", { name: "token", type: "password", required: "", autofocus: "", autocomplete: "off" }),
      whoField(),
      h("button.main", null, "Continue"),
    ),
  ];
}
