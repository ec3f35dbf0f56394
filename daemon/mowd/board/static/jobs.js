// The dialogs about jobs: the list, the form, and the steps that need a second look.

import { person } from "./api.js";
import { takes } from "./cards.js";
import { h } from "./dom.js";
import { duration, epoch, isoDate, moment, sentence } from "./format.js";
import { action, choice, download, field, form, isolateFirst, minutes, names, noteField, refusal, submit, title, whoField } from "./forms.js";
import { icon } from "./glyphs.js";

const MOST_LISTED = 100;
const PRIORITIES = [[1, "1, urgent"], [2, "2, high"], [3, "3, normal"], [4, "4, low"]];

export function jobsDialog(ui) {
  let words = [];
  const search = (event) => ((words = event.target.value.toLowerCase().split(/\s+/)), ui.set({}));
  const matches = (job) => {
    const fields = [job.id, job.title, job.machine, job.status, job.assignee, job.crew, job.assigned_crew, job.skill, job.by, job.note];
    const text = [...fields, job.overdue && "overdue"].filter(Boolean).join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  };
  return ({ allJobs, finished, now }) => {
    const found = [...allJobs, ...finished.map((job) => ({ ...job, status: "finished" })).reverse()].filter(matches);
    const row = (job) => {
      const done = job.status === "finished";
      const when = done ? `at ${moment(epoch(job.end), now)}` : job.start !== null && job.status !== "started" && `for ${moment(job.start, now)}`;
      const facts = [job.id !== job.title && job.id, [job.status, when].filter(Boolean).join(" "), job.overdue && "overdue", job.assignee ?? job.assigned_crew ?? job.by];
      return h("li", { key: `${job.id}/${done && job.end}` },
        h("button", { onclick: () => (done ? ui.note(job) : ui.open(jobDialog(job, ui))) },
          h("b", null, `${job.machine}: ${job.title}`), h("span", null, facts.filter(Boolean).join(" · "))));
    };
    return [
      title(ui, "Jobs"),
      h("div.fields", null, field("Search", { type: "search", oninput: search, placeholder: "Any word" }),
        h("button.main", { onclick: () => ui.addJob() }, "Add a job")),
      h("ul.list", null, found.slice(0, MOST_LISTED).map(row)),
      found.length > MOST_LISTED && h("p", null, `And ${found.length - MOST_LISTED} more. Search to find them.`),
      !found.length && h("p", null, words.some(Boolean) ? "No job has those words." : "There are no jobs."),
      h("p.links", null, "Export: ", download("api/work-orders.csv", "CSV"), download("api/work-orders.xlsx", "Excel"), download("api/plan.ics", "Calendar")),
    ];
  };
}

/** The form's values for a job, as a request has them. An empty one clears its field. */
const valuesOf = (job) => ({
  title: job.title ?? "",
  machine: job.machine,
  duration: job.duration_s,
  priority: job.priority ?? 3,
  due: job.due && !job.recurs ? isoDate(epoch(job.due)) : "",
  people: job.people ?? 1,
  skill: job.skill ?? "",
  crew: job.assigned_crew ?? "",
  assignee: job.assignee ?? "",
});

function jobForm(job, view, send, ...more) {
  const was = valuesOf(job);
  const length = was.duration && Number((was.duration / 60).toFixed(2));
  const read = ({ minutes, priority, people, ...texts }) =>
    send({ ...was, ...texts, duration: Number(minutes) === length ? was.duration : 60 * minutes, priority: Number(priority), people: Number(people) }, was);
  const anyOf = (label, name, known) => known.length > 0 && choice(label, { name }, [["", "Any"], ...known], was[name]);
  return form(
    read,
    h("label.wide", null, "What is to be done", h("input", { name: "title", required: "", maxlength: 200, value: was.title })),
    choice("Machine", { name: "machine" }, [...view.byName.keys()], was.machine),
    minutes("Minutes of work", length),
    choice("Priority", { name: "priority" }, PRIORITIES.some(([n]) => n === was.priority) ? PRIORITIES : [...PRIORITIES, was.priority], was.priority),
    !job.recurs && field("Due", { name: "due", type: "date", value: was.due }),
    field("People", { name: "people", type: "number", min: 1, max: 1000, required: "", value: was.people }),
    anyOf("Skill", "skill", view.line.skills),
    anyOf("Crew", "crew", view.line.crew_names),
    field("Assigned to", { name: "assignee", list: "assignees", maxlength: 100, autocomplete: "off", value: was.assignee }),
    names("assignees", [...view.allJobs.map(({ assignee }) => assignee), ...person.recent]),
    more,
  );
}

export function addDialog(machine, ui) {
  // The id is made once, so that a second try after a lost answer adds no second job.
  const own = `J-${[...crypto.getRandomValues(new Uint8Array(6))].map((n) => "23456789ABCDEFGHJKLMNPQRSTUVWXYZ"[n % 32]).join("")}`;
  return (view) => {
    const send = ({ number, ...values }) => {
      const job = number.trim() || own;
      if (job !== own && view.allJobs.some(({ id }) => id === job)) ui.set({ refused: `There is already a job "${job}"; give this one another number.` });
      else ui.send("job", { action: "add", job, ...values });
    };
    const number = field("Work order, if it has one", { name: "number", maxlength: 100 });
    return [title(ui, "Add a job"), jobForm({ machine }, view, send, number, whoField(), submit(ui, "Add"))];
  };
}

/** Only the fields that were changed here are sent, so another's edit meanwhile is not lost. */
export function jobDialog(opened, ui) {
  const send = (values, was) => {
    const changes = Object.entries(values).filter(([key, value]) => value !== was[key]);
    const assigns = changes.every(([key]) => key === "crew" || key === "assignee");
    ui.send("job", { action: assigns ? "assign" : "edit", job: opened.id, ...Object.fromEntries(changes) });
  };
  return (view) => {
    const job = view.allJobs.find(({ id }) => id === opened.id);
    if (!job) return [title(ui, opened.title), h("p", null, "This job is no longer open.")];
    const step = (words, name, possible = true) => possible && action(ui, words, () => ui.job(job, name));
    const started = job.status === "started";
    return [
      title(ui, job.title),
      h("p", null, h("b", null, `${job.id} is ${job.status}. `), sentence(job.reason), job.note && ` Note: ${job.note}`),
      !started && isolateFirst(),
      h("div.buttons", null, step("Accept", "accept", job.status === "planned" && job.start !== null), step("Start", "start", !started),
        step("Done", "finish"), step("Put off", "put_off"), step("Remove", "remove")),
      jobForm(opened, view, send, whoField(), submit(ui, "Save")),
    ];
  };
}

/** No job is started from the board without its lock-out steps having been on the screen. */
export function startDialog(opened, ui) {
  return ({ allJobs, byName, alarm }) => {
    const job = allJobs.find(({ id }) => id === opened.id) ?? opened;
    const running = !alarm && byName.get(job.machine)?.state === "running";
    return [
      title(ui, icon("lock"), `Isolate ${job.machine} first`),
      h("p", null, h("b", null, job.title), ` · ${takes(job)}`),
      h("p.rule", null, `${job.machine} can start by itself at any moment. mowd cannot tell whether it is isolated.`),
      job.lockout.length ? h("ol.steps", null, job.lockout.map((step) => h("li", null, step))) : h("p.steps", null, "Follow your plant's lock-out procedure."),
      running && refusal(`${job.machine} last reported that it is running. A start now raises a warning on every channel.`),
      form(() => ui.send("job", { action: "start", job: job.id }), whoField(), submit(ui, "I have isolated it: start")),
    ];
  };
}

export function finishDialog(job, ui) {
  const send = ({ note }) => ui.send("job", { action: "finish", job: job.id, note: note.trim() });
  return () => [
    title(ui, `Finish: ${job.title}`),
    h("p", null, `Report this before you release ${job.machine}. The note goes back with ${job.id}.`),
    form(send, noteField("Note: what was found and done"), whoField(), submit(ui, "Finish")),
  ];
}

export function noteDialog(job, ui) {
  const send = ({ note }) => ui.send("job", { action: "note", job: job.id, note: note.trim() });
  return () => [title(ui, `Note on ${job.title}`), form(send, noteField("Note: what was found and done", job.note, true), whoField(), submit(ui, "Save"))];
}

export function putOffDialog(job, ui) {
  const choose = (delay) => action(ui, duration(delay), () => ui.send("job", { action: "put_off", job: job.id, delay }));
  return () => [
    title(ui, "Put off for how long?"),
    h("p", null, `${job.title}, ${job.machine}`),
    h("div.buttons", null, [900, 3600, 4 * 3600, 24 * 3600].map(choose)),
  ];
}
