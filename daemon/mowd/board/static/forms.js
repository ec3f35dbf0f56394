// The pieces that dialogs are made of.

import { person } from "./api.js";
import { h } from "./dom.js";
import { ISOLATE, sentence } from "./format.js";
import { icon } from "./glyphs.js";

export const title = (ui, ...words) =>
  h("div.heading", null, h("h2", { id: "dialog-title" }, words), h("button.quiet", { type: "button", onclick: ui.close }, "Close"));

export const form = (submit, ...children) =>
  h("form", { onsubmit: (event) => (event.preventDefault(), submit(Object.fromEntries(new FormData(event.target)))) }, children);

export const field = (label, attributes) => h("label", null, label, h("input", attributes));

export const minutes = (label, value, more) =>
  field(label, { name: "minutes", type: "number", inputmode: "decimal", min: 0.1, max: 14400, step: "any", required: "", value, ...more });

/** `options` are values, or pairs of a value and its words. */
export function choice(label, attributes, options, chosen) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return h("label", null, label, h("select", { "aria-label": label, ...attributes },
    pairs.map(([value, words]) => h("option", { value, selected: String(value) === String(chosen ?? "") && "" }, words))));
}

export const noteField = (label, text, required) =>
  h("label.wide", null, label, h("textarea", { name: "note", rows: 3, maxlength: 500, required: required && "" }, text));

export const names = (id, list) => h("datalist", { id }, [...new Set(list)].filter(Boolean).map((value) => h("option", { value })));

/** Every change carries this name into the history. */
export const whoField = () => [
  field("Your name", { value: person.name, list: "people", maxlength: 100, autocomplete: "off", onchange: (event) => person.is(event.target.value) }),
  names("people", person.recent),
];

export const submit = (ui, words) => h("button.main", { disabled: ui.sending && "" }, words);

export const action = (ui, words, onclick) => h("button", { type: "button", key: words, disabled: ui.sending && "", onclick }, words);

export const refusal = (message) => h("p.refused", null, icon("warning"), sentence(message));

export const isolateFirst = () => h("p.rule", null, icon("lock"), ISOLATE);

export const download = (path, words) => h("a", { href: path, download: "" }, words);
