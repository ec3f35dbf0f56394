// What may be shown at this instant. All that decides whether advice still holds is here: nothing
// past its `valid_until` gets through, and nothing at all while the board is stale or cut off.

import { chances, duration, epoch, exactClock, names, parts, sentence } from "./format.js";

export function advice(feed) {
  const now = feed.now;
  const alarm = alarmOf(feed, now);
  const valid = (kind, machine) => {
    const payload = feed.get(kind, machine);
    return !alarm && payload && epoch(payload.valid_until) >= now ? payload : null;
  };
  const seen = feed.get("line");
  const plan = valid("plan");
  const jobs = (plan?.jobs ?? []).map((job) => checked(job, valid("passive", job.machine)));
  const machines = (feed.line?.machines ?? []).map(({ name }, m) => {
    const passive = valid("passive", name);
    const active = valid("active", name);
    const failure = valid("failure", name);
    const view = { state: "unknown", ...seen?.machines[name] };
    // The line comes only with the tick, and news of a stop comes at once.
    if (failure?.open && epoch(failure.ts) >= epoch(seen.ts)) {
      const { state, since, reason, expected_end } = failure;
      Object.assign(view, { state, since, reason, expected_end });
    }
    const windows = (passive?.windows ?? []).map(timed).filter((window) => window.end > now);
    const stopped = view.state === "failed" || view.state === "maintenance";
    return {
      ...view,
      name,
      stopped,
      since: epoch(view.since),
      back: stopped && !alarm ? epoch(view.expected_end) : null,
      cost: failure?.open ? failure.expected_loss : null,
      passive,
      active,
      action: valid("action", name),
      windows,
      isolation: feed.line.isolation_s[m],
      repair: plan?.repairs.find((repair) => repair.machine === name),
      open: windows.find((window) => window.sureStart <= now && now < window.sureEnd),
      canStop: active && !stopped ? Math.max(0, epoch(active.ts) + active.duration_s - now) : 0,
      jobs: jobs.filter((job) => job.machine === name),
    };
  });
  // A warning never runs out: only a later plan can end it.
  const hazards = feed.get("plan")?.warnings ?? [];
  const problems = feed.cutOff ? [] : (feed.get("status")?.problems ?? []);
  return {
    now,
    alarm,
    hazards,
    line: feed.line,
    problems: problems.filter((problem) => !problem.includes(" reports running, and the job ")),
    machines,
    byName: new Map(machines.map((machine) => [machine.name, machine])),
    buffers: seen?.buffers ?? {},
    bottleneck: valid("line")?.bottleneck,
    output: seen?.output,
    score: feed.get("score"),
    jobs,
    // The jobs themselves are no advice, so they can be looked up and closed while that is stale.
    allJobs: plan ? jobs : (feed.get("plan")?.jobs ?? []).map((job) => ({ ...job, start: null, end: null, reason: "" })),
    finished: feed.get("plan")?.finished ?? [],
    repairs: plan?.repairs ?? [],
  };
}

/** A job with its times as numbers. A window goes at once, and the plan follows only at the tick. */
function checked(job, passive) {
  const [start, end] = [epoch(job.start), epoch(job.end)];
  const inWindow = passive?.windows.some((window) => epoch(window.start) < end && start < epoch(window.end));
  const lost = job.window === "passive" && job.status !== "started" && !inWindow;
  return lost ? { ...job, start: null, end: null, reason: "Its window is gone." } : { ...job, start, end };
}

function alarmOf(feed, now) {
  const alarm = (title, text) => ({ title, text });
  if (feed.cutOff) {
    const since = feed.line ? ` since ${exactClock(now - feed.silence)}` : "";
    return alarm("Stale: no connection", `No word from mowd${since} (${duration(feed.silence)}).`);
  }
  if (!feed.line) return { ...alarm("Connecting", "Waiting for mowd."), quiet: true };
  const status = feed.get("status");
  const seen = feed.get("line");
  if (status?.online === false) return alarm("Stale: offline", "mowd is not hearing the line.");
  if (status?.advising === false) return alarm("Stale: advice withdrawn", `${seen?.note ?? "mowd is in doubt"}.`);
  if (!seen) return alarm("No advice yet", "mowd has not worked out any advice so far.");
  if (epoch(seen.valid_until) < now) {
    return alarm("Stale: advice expired", `The last advice is from ${exactClock(epoch(seen.ts))}.`);
  }
  return null;
}

/** A window with its times as numbers. One with no sure part gets an empty one. */
export function timed(window) {
  return {
    ...window,
    start: epoch(window.start),
    end: epoch(window.end),
    sureStart: epoch(window.sure_start) ?? 0,
    sureEnd: epoch(window.sure_end) ?? 0,
  };
}

/** Why a machine stands in this window. */
export function why(window) {
  if (window.kind === "break") return "The line is not scheduled to run";
  const cause = window.cause.length ? ` by the stop of ${names(window.cause)}` : "";
  return `${sentence(window.kind)}${cause}`;
}

/** The value for a length between those of a list, such as the odds. None beyond its end. */
function between(list, key, length) {
  const after = (list ?? []).findIndex(({ duration_s }) => duration_s >= length);
  if (after <= 0) return list?.[after]?.[key];
  const [a, b] = [list[after - 1], list[after]];
  return a[key] + ((b[key] - a[key]) * (length - a.duration_s)) / (b.duration_s - a.duration_s);
}

/** For a job of this length from now, with the machine's isolation: its chance to fit, and its cost. */
export function bet({ passive, active, isolation }, length) {
  const stop = length + isolation;
  return { chance: between(passive?.odds, "chance", stop), loss: between(active?.prices, "expected_loss", stop) };
}

export const USUAL_JOB = 600;

export function betInWords(machine) {
  const { chance, loss } = bet(machine, USUAL_JOB);
  const halves = [
    chance != null && `has ${chances(chance)} of fitting the idle time`,
    loss != null && `costs ${parts(loss)} on average`,
  ].filter(Boolean);
  return halves.length ? `A ${USUAL_JOB / 60}-minute job now ${halves.join(", and ")}` : null;
}

/** What limits a piece of advice, or nothing. */
export function caveat(payload) {
  if (payload?.note) return sentence(payload.note);
  return payload?.unknown?.length ? `Not heard from: ${names(payload.unknown)}` : null;
}
