// Times, durations and counts as the crew reads them. Times are epoch seconds.

let minutes, seconds, days, dates;

/** Show times of day in this zone, or in the viewer's if it is null or unknown to the browser. */
export function useZone(zone) {
  const options = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  try {
    minutes = new Intl.DateTimeFormat("en-GB", { ...options, timeZone: zone ?? undefined });
    seconds = new Intl.DateTimeFormat("en-GB", { ...options, timeZone: zone ?? undefined, second: "2-digit" });
    days = new Intl.DateTimeFormat("en-GB", { timeZone: zone ?? undefined, day: "numeric", month: "short" });
    dates = new Intl.DateTimeFormat("sv-SE", { timeZone: zone ?? undefined });
  } catch {
    useZone(null);
  }
}
useZone(null);

export const epoch = (iso) => (iso ? Date.parse(iso) / 1000 : null);
export const clock = (time) => minutes.format(time * 1000);
export const exactClock = (time) => seconds.format(time * 1000);
/** "2026-03-01", as a date field takes it. */
export const isoDate = (time) => dates.format(time * 1000);
/** The time of day, with the day unless it is today. */
export const moment = (time, now) => (isoDate(time) === isoDate(now) ? clock(time) : `${days.format(time * 1000)} ${clock(time)}`);

/** Seconds past the full hour in the zone shown, which may be half an hour off UTC. */
export function pastTheHour(time) {
  const [, minute, second] = exactClock(Math.floor(time)).split(":").map(Number);
  return minute * 60 + second + (time % 1);
}

const two = (n) => String(n).padStart(2, "0");

/** "4m07s" or "1h05m", unlike a time of day. Rounded down: it never shows time that is not there. */
export function countdown(left) {
  const whole = Math.max(0, Math.floor(left));
  if (whole >= 3600) return `${Math.floor(whole / 3600)}h${two(Math.floor(whole / 60) % 60)}m`;
  return whole < 60 ? `${whole}s` : `${Math.floor(whole / 60)}m${two(whole % 60)}s`;
}

/** "45 s", "12 min" or "1 h 05", rounded down. */
export function duration(length) {
  const whole = Math.max(0, Math.floor(length + 0.001));
  if (whole < 120 && whole !== 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min`;
  const rest = Math.floor(whole / 60) % 60;
  return `${Math.floor(whole / 3600)} h${rest ? ` ${two(rest)}` : ""}`;
}

export function parts(count) {
  const shown = Number(Math.max(0, count).toFixed(count < 10 ? 1 : 0));
  return `${shown} ${shown === 1 ? "part" : "parts"}`;
}

/** "7 chances in 10". It is rounded down, and never says that a thing is certain. */
export function chances(chance) {
  const tenths = Math.min(9, Math.floor(10 * chance + 1e-6));
  return tenths === 0 ? "under 1 chance in 10" : `${chance >= 0.95 ? "over " : ""}${tenths} ${tenths === 1 ? "chance" : "chances"} in 10`;
}

export const percent = (share) => `${Math.floor(100 * share + 1e-6)}%`;

export const ISOLATE = "An idle machine can start by itself. Isolate it before any work.";

/** "M1, M2, M3 and 4 more". */
export function names(list, most = 3) {
  const rest = list.length - most;
  return rest > 0 ? `${list.slice(0, most).join(", ")} and ${rest} more` : list.join(", ");
}

export const sentence = (text) => (text.startsWith("mowd") ? text : text.charAt(0).toUpperCase() + text.slice(1));
