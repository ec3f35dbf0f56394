// The stream from the daemon, and the daemon's clock.
//
// Every frame carries the daemon's time. Between frames it is carried forward by the browser's
// monotonic timer, so a viewer whose clock is wrong still sees the right countdowns.

import { useZone } from "./format.js";

const CUT_OFF_AFTER = 6; // seconds without a frame: three missed heartbeats

const timer = () => performance.now() / 1000;

export class Feed {
  line = null;
  latest = new Map();
  #source = null;
  #offset = 0;
  #heard = { timer: timer(), date: Date.now() };
  #dialled = 0;

  constructor(onChange, onNews) {
    this.onChange = onChange;
    this.onNews = onNews;
    this.#dial();
    setInterval(() => this.#redial(), 1000);
  }

  get now() {
    return timer() + this.#offset;
  }

  /** Seconds since the last frame. The timer stands while a phone sleeps, and the date does not. */
  get silence() {
    return Math.max(timer() - this.#heard.timer, (Date.now() - this.#heard.date) / 1000);
  }

  get cutOff() {
    return this.silence > CUT_OFF_AFTER;
  }

  /** The latest payload of a kind, however old. */
  get(kind, machine = null) {
    return this.latest.get(`${kind}/${machine ?? ""}`);
  }

  #dial() {
    this.#source?.close();
    this.#dialled = timer();
    this.#source = new EventSource("api/events");
    this.#source.onerror = () => this.#source.close();
    this.#source.onmessage = (event) => this.#take(JSON.parse(event.data));
  }

  #redial() {
    const hung = this.cutOff && timer() - this.#dialled > CUT_OFF_AFTER;
    if (hung || this.#source.readyState === EventSource.CLOSED) this.#dial();
  }

  #take(frame) {
    const offset = frame.now - timer();
    if (frame.line) {
      this.line = frame.line;
      this.latest.clear();
      this.#offset = offset;
      useZone(frame.line.timezone);
    } else if (offset < this.#offset - CUT_OFF_AFTER) {
      // The frames are queueing somewhere, or the daemon's clock was set back. Start afresh.
      this.#source.close();
      return;
    }
    // Delay only makes a frame's time look earlier, so the greatest offset is the truest.
    this.#offset = Math.max(this.#offset, offset);
    this.#heard = { timer: timer(), date: Date.now() };
    for (const { kind, machine, payload } of frame.publications) {
      if (kind === "alert" || kind === "history") this.onNews(kind, payload);
      else this.latest.set(`${kind}/${machine ?? ""}`, payload);
    }
    this.onChange();
  }
}
