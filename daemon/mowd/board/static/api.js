// Calls to the daemon. Each gives {ok, message, ...}, and none throws.

const KEY = "mowd-token";
let token = "";

// Storage can be switched off, and then the token lasts as long as the page.
function stored(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

/** Who is at the screen. mowd takes their word for it. */
export const person = {
  name: stored((storage) => storage.getItem("mowd-name")) ?? "",
  recent: stored((storage) => JSON.parse(storage.getItem("mowd-names"))) ?? [],
  is(name) {
    person.name = name.trim();
    person.recent = [...new Set([person.name, ...person.recent])].filter(Boolean).slice(0, 12);
    stored((storage) => (storage.setItem("mowd-name", person.name), storage.setItem("mowd-names", JSON.stringify(person.recent))));
  },
};

export function keepToken(value) {
  token = value.trim();
  stored((storage) => storage.setItem(KEY, token));
}

function takeTokenFromAddress() {
  const given = new URLSearchParams(location.hash.replaceAll("+", "%2B").slice(1)).get("token");
  if (!given) return;
  keepToken(given);
  history.replaceState(null, "", location.pathname + location.search);
}

token = stored((storage) => storage.getItem(KEY)) ?? "";
takeTokenFromAddress();
addEventListener("hashchange", takeTokenFromAddress);

async function call(path, options) {
  try {
    const response = await fetch(path, { ...options, signal: AbortSignal.timeout(30_000) });
    const text = await response.text();
    const json = response.headers.get("Content-Type")?.includes("json");
    const body = json ? JSON.parse(text) : { message: text };
    return { message: response.statusText, ...body, ok: response.ok, needsToken: response.status === 401 };
  } catch {
    return { ok: false, message: "mowd did not answer. Check the board before you try again." };
  }
}

export async function request(about, body) {
  // A header cannot carry other characters, so such a token cannot be the right one.
  if (!/^[ -~]+$/.test(token)) return { ok: false, needsToken: true };
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  return call(`api/request/${about}`, { method: "POST", headers, body: JSON.stringify({ by: person.name, ...body }) });
}

export const whatIf = (machine, seconds) => call(`api/what-if?${new URLSearchParams({ stop: `${machine}=${seconds}` })}`);

export const historyOf = (query) => call(`api/history?${query}`);
