// Who did what, for the line or for one machine.

import { historyOf } from "./api.js";
import { h } from "./dom.js";
import { epoch, moment } from "./format.js";
import { action, choice, download, field, refusal, title } from "./forms.js";

const UNDO_FOR = 900; // seconds, as in the daemon

export function historyDialog(machine, ui) {
  const first = machine;
  let [words, answer, asked, seen] = ["", null, 0, null];
  const query = () => new URLSearchParams(Object.entries({ machine, q: words.trim() }).filter(([, value]) => value));
  const load = async () => {
    const turn = ++asked;
    const result = await historyOf(query());
    if (turn === asked) ((answer = result), ui.set({}));
  };
  return (view) => {
    if (seen !== ui.entries) ((seen = ui.entries), load());
    const subjects = new Set();
    const row = (entry) => {
      const subject = entry.work_order ? { job: entry.work_order.id } : { machine: entry.machine };
      const change = entry.action !== "running_during_job";
      const latest = change && !words && !subjects.has(JSON.stringify(subject)) && subjects.add(JSON.stringify(subject));
      const undoable = latest && !["undo", "release", "note"].includes(entry.action) && view.now - epoch(entry.ts) < UNDO_FOR;
      return h("li", { key: `${entry.ts}/${entry.number}` },
        h("div", null, h("span", null, moment(epoch(entry.ts), view.now), entry.by && ` · ${entry.by}`), entry.message, entry.note && h("q", null, entry.note)),
        undoable && action(ui, "Undo", () => ui.send("job", { action: "undo", ...subject })));
    };
    return [
      title(ui, "History"),
      h("div.fields", null,
        choice("Machine", { onchange: (event) => ((machine = event.target.value), load()) }, [["", "All"], ...view.byName.keys()], first),
        field("Search", { type: "search", oninput: (event) => ((words = event.target.value), load()) })),
      answer && (answer.ok ? h("ul.list.entries", null, answer.entries.map(row)) : refusal(answer.message)),
      answer?.entries?.length === 0 && h("p", null, "Nothing so far."),
      h("p.links", null, "Export: ", download(`api/history.csv?${query()}`, "CSV"), download(`api/history.xlsx?${query()}`, "Excel")),
    ];
  };
}
