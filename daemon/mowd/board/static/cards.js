// The "Do now" cards: jobs in hand, then what can begin now, then what comes, soonest first.

import { USUAL_JOB, bet, betInWords, caveat, why } from "./advice.js";
import { h, textWidth } from "./dom.js";
import { chances, clock, countdown, duration, epoch, parts, sentence } from "./format.js";
import { icon } from "./glyphs.js";

export const IN_FULL = 3; // the cards after these take one line each
const WORTH_A_STOP = 30; // seconds
const USUAL_NAME = 4.2; // in em: a line's names up to this width are all set in one size
const SOON = 600; // seconds: a job that starts within these comes before windows with no job
const RANK = { working: 0, job: 1, open: 2, coming: 3, bet: 4, stoppable: 5, waiting: 6 };
const WORTH_A_BET = 0.3;

export function cards(view, ui, most, inFull = IN_FULL) {
  const all = [...view.jobs.map((job) => jobCard(job, view, ui)), ...windowCards(view), ...betCards(view), ...stopCards(view)];
  all.sort((a, b) => a.rank - b.rank || a.order - b.order);
  const shown = ui.allCards ? all : all.slice(0, most);
  const usual = Math.min(USUAL_NAME, Math.max(0, ...view.machines.map(({ name }) => textWidth(name, 1))));
  const last = view.finished.reduce((a, b) => (!a || b.end > a.end ? b : a), null);
  return [
    h(
      "div.heading",
      null,
      h("h2", null, "Do now"),
      (ui.allCards || all.length > Math.min(most, inFull)) &&
        h("button.quiet", { onclick: () => ui.set({ allCards: !ui.allCards }) },
          ui.allCards ? "Show less" : all.length > most ? `Show all ${all.length}` : "Show details"),
    ),
    h("div.stack", { "--usual": usual }, shown.map((item, i) => (i < inFull || ui.allCards ? card(item) : brief(item, ui))), !all.length && nothing(view)),
    last && h("p.finished", null, h("span", null, `Done at ${clock(epoch(last.end))}: ${last.title}, ${last.machine}`),
      h("button.quiet", { onclick: () => ui.note(last) }, last.note ? "Change note" : "Add note")),
  ];
}

function jobCard(job, { now, byName, line, hazards }, ui) {
  const machine = byName.get(job.machine);
  const button = (label, action, main) =>
    h(main ? "button.main" : "button", { key: action, disabled: ui.sending && "", onclick: () => ui.job(job, action) }, label);
  const costs = job.expected_loss > line.allowed_loss;
  const common = {
    key: `job/${job.id}`,
    machine: job.machine,
    task: job.title,
    gist: job.title,
    facts: [takes(job), job.assignee ?? (line.crews > 1 && job.crew), job.status === "accepted" && "accepted", job.overdue && "overdue"],
    reason: sentence(job.reason),
    caveat: costs && `Costs about ${parts(job.expected_loss)}`,
    order: job.start ?? job.priority,
  };
  if (job.status === "started") {
    const over = now > job.end;
    const running = hazards.some((hazard) => hazard.job === job.id);
    return {
      ...common,
      rank: RANK.working,
      look: running ? "running" : over ? "late" : "working",
      label: [icon(running || over ? "warning" : "maintenance"), running ? "Machine is running" : over ? "Over its time" : "In progress"],
      caption: over ? "over by" : "time left",
      figure: countdown(Math.abs(job.end - now)),
      buttons: [button("Done", "finish", true)],
    };
  }
  const due = job.start !== null && job.start <= now;
  const buttons = [
    job.status === "planned" && job.start !== null && button("Accept", "accept", !due),
    button("Start", "start", due),
    button("Put off", "put_off"),
  ];
  if (job.start === null) {
    return { ...common, buttons, rank: RANK.waiting, look: "waiting", label: [icon("idle"), "Waits for a window"] };
  }
  if (!due) {
    const label = [icon("soon"), `Job at ${clock(job.start)}`];
    const rank = job.start - now < SOON ? RANK.job : RANK.coming;
    return { ...common, buttons, rank, offer: true, look: "coming", label, caption: "starts in", figure: countdown(job.start - now) };
  }
  const inWindow = machine?.open?.sureEnd >= now + job.end - job.start;
  const stands = machine?.state !== "running" && (machine?.open || machine?.stopped || job.window === "passive");
  return {
    ...common,
    buttons,
    rank: RANK.job,
    look: costs ? "costly" : "window",
    label: [icon("lock"), stands ? "Job now: isolate first" : "Job now: stop, isolate"],
    caption: inWindow ? "idle for" : "takes",
    figure: inWindow ? countdown(machine.open.sureEnd - now) : duration(job.end - job.start),
  };
}

export const takes = (job) => duration(job.duration_s) + (job.isolation_s ? ` + ${duration(job.isolation_s)} to isolate` : "");

/** A card for each machine's next sure window that does not begin with a job. Breaks share one. */
function windowCards({ now, machines }) {
  const found = new Map();
  for (const machine of machines.filter(({ stopped }) => !stopped)) {
    const window = machine.windows.find(({ sureEnd }) => sureEnd > now);
    if (!window || machine.jobs.some((job) => job.status === "started" || (job.start < Math.max(now, window.sureStart) + SOON && job.end > window.sureStart))) continue;
    const shared = window.kind === "break";
    const key = shared ? `break/${window.sureStart}/${window.sureEnd}` : `window/${machine.name}`;
    const open = window.sureStart <= now;
    const what = open ? `Very likely until ${clock(window.sureEnd)}` : `Very likely for ${duration(window.sureEnd - window.sureStart)}`;
    found.set(key, {
      key,
      machine: shared ? "Break" : machine.name,
      offer: true,
      rank: open ? RANK.open : RANK.coming,
      order: open ? -window.sureEnd : window.sureStart,
      look: open ? "window" : "coming",
      label: open ? [icon("window"), "Idle now"] : [icon("soon"), `Idle from ${clock(window.sureStart)}`],
      caption: open ? "idle for" : "opens in",
      figure: countdown((open ? window.sureEnd : window.sureStart) - now),
      what,
      gist: open ? `Until ${clock(window.sureEnd)}` : `For ${duration(window.sureEnd - window.sureStart)}`,
      facts: [window.end - window.sureEnd >= 60 && `perhaps until ${clock(window.end)}`],
      reason: [why(window), open && !shared && betInWords(machine)].filter(Boolean).join(". "),
      caveat: caveat(machine.passive),
    });
  }
  return [...found.values()];
}

/** A machine that is idle with no sure window, as after a failure with no estimate, may be worth a try. */
function betCards({ machines, now }) {
  const idle = machines.filter((m) => !m.stopped && !m.jobs.some((job) => job.start !== null && job.start < now + SOON));
  return idle
    .filter((machine) => !machine.windows.some(({ sureEnd }) => sureEnd > now) && bet(machine, USUAL_JOB).chance >= WORTH_A_BET)
    .map((machine) => ({
      key: `bet/${machine.name}`,
      machine: machine.name,
      offer: true,
      rank: RANK.bet,
      order: -bet(machine, USUAL_JOB).chance,
      look: "coming",
      label: [icon("idle"), "Idle, end not known"],
      caption: `for ${duration(USUAL_JOB)}`,
      figure: chances(bet(machine, USUAL_JOB).chance).replace(/over | chances?/g, ""),
      what: machine.windows.length ? why(machine.windows[0]) : sentence(machine.state),
      gist: `Chance of ${duration(USUAL_JOB)}`,
      facts: [],
      reason: betInWords(machine),
      caveat: caveat(machine.passive),
    }));
}

/** Only the longest active window: each one assumes that the other machines run on. */
function stopCards({ machines, jobs, now }) {
  if (jobs.some((job) => job.status !== "started" && job.window === "active" && job.start <= now)) return [];
  const open = machines.filter((machine) => machine.canStop >= WORTH_A_STOP + machine.isolation && !machine.open);
  // By the published length, so that the choice does not change between ticks.
  open.sort((a, b) => b.active.duration_s - a.active.duration_s);
  return open.slice(0, 1).map((machine) => ({
    key: "stoppable",
    machine: machine.name,
    offer: true,
    rank: RANK.stoppable,
    order: 0,
    look: "coming",
    label: [icon("idle"), "Can be stopped now"],
    caption: "for up to",
    figure: duration(machine.canStop),
    what: `Expected loss ${parts(machine.active.expected_loss)}`,
    gist: "If the others run on",
    facts: [machine.isolation > 0 && `isolating takes ${duration(machine.isolation)} of it`],
    reason: "As long as no other machine is stopped meanwhile",
    caveat: caveat(machine.active),
  }));
}

function card({ key, offer, look, label, caption, machine, figure, task, what, facts, reason, caveat, buttons }) {
  const known = facts.filter(Boolean);
  return h(
    "article.card",
    { key, class: look },
    h("div.top", null, h("p.label", null, label), offer && isolate(), h("p.caption", null, caption)),
    name(machine),
    h("p.figure", null, units(figure)),
    h(
      "div.details",
      null,
      task
        ? h("p.task", { "--own": textWidth(task, 1) }, task)
        : h("p.what", null, h("b", null, what), known.map((fact) => ` · ${fact}`)),
      h("p.reason", { title: reason },
        caveat && h("b", null, icon("warning"), `${caveat.replace(/\.$/, "")}. `),
        task && h("strong", null, known.map((fact) => `${fact} · `)),
        reason),
    ),
    buttons && h("div.buttons", null, buttons),
  );
}

function brief({ key, offer, look, label, caption, machine, figure, gist }, ui) {
  return h(
    "article.card.brief",
    { key, class: look, onclick: () => ui.set({ allCards: true }) },
    name(machine),
    h("div", null, h("p.label", null, label), h("p.gist", null, offer && isolate(), h("span", null, gist))),
    h("p.caption", null, caption),
    h("p.figure", null, units(figure)),
  );
}

const isolate = () => h("span.isolate", null, icon("lock"), "Isolate first");

/** A long name is set smaller and may wrap, but is never cut: its end often tells machines apart. */
const name = (machine) => h("h3", { "--own": textWidth(machine, 1) }, machine);

const units = (figure = "") => figure.split(/( ?[a-z]+ ?)/).map((part, i) => (i % 2 ? h("small", null, part) : part));

function nothing({ alarm, machines }) {
  const limit = machines.map((machine) => caveat(machine.passive) ?? caveat(machine.active)).find(Boolean);
  const [title, text] = alarm
    ? ["No advice", "Windows and jobs come back when mowd does."]
    : ["No window now", limit ?? "Every machine is needed. A window shows here as soon as one is expected."];
  return h("div.nothing", null, h("h3", null, title), h("p", null, text));
}

/** The machines that are down, in the order to repair them or else costliest first. */
export function stops({ machines, repairs, now, alarm }, ui) {
  const down = alarm ? [] : machines.filter(({ state, repair }) => state === "failed" || repair);
  const place = ({ repair }) => (repair ? repairs.indexOf(repair) : repairs.length);
  down.sort((a, b) => place(a) - place(b) || (b.cost ?? 0) - (a.cost ?? 0) || a.since - b.since);
  const queue = repairs.some((repair) => repair.waiting);
  const each = down.map((machine) =>
    h(
      "article.stop",
      { key: machine.name },
      queue && machine.repair ? h("b.place", { title: "Its place in the order of repairs" }, place(machine) + 1) : icon("failed"),
      h("h3", null, machine.name),
      h(
        "p",
        null,
        h("b", null, queue && machine.repair ? turn(machine.repair) : [machine.suspected ? "May be down" : "Down", machine.since && ` ${countdown(now - machine.since)}`]),
        machine.reason && ` · ${machine.reason}`,
        h("span", null, outlook(machine, now)),
      ),
      h("button", { onclick: () => ui.estimate(machine.name) }, "Estimate"),
    ),
  );
  return [down.length > 2 && h("p.count", null, h("b", null, down.length), " down"), each];
}

const turn = ({ waiting, confirmed }) => (waiting ? "Waits for people" : confirmed ? "Being repaired" : "Repair now");

export function outlook({ back, cost }, now) {
  const end = back > now ? `Back in ~${duration(back - now)}` : "End not known";
  return cost == null ? end : `${end} · costs ${parts(cost)}`;
}
