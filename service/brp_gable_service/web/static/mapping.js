// The editor of a model's FHIR mapping, with a preview of what a pasted bundle would give.

import { pictureNear } from "./alerts.js";
import { api, can, ifUnchanged, markSaved, versioned } from "./api.js";
import { busy, clearErrors, field, focusError, h, notice, onSubmit, showError, showFailure, warning as warningOf } from "./dom.js";
import { number, withUnit } from "./format.js";
import {
  asNumber, checkbox, conditionCodes, conditionFilter, fields, GENDERS, input, numberInput, numberOf,
  orNothing, placeErrors, select, textOf,
} from "./mapping-fields.js";
import { sourceEditors } from "./mapping-sources.js";
import { timesIn } from "./typed.js";

const TIME_UNITS = ["minutes", "hours", "days", "weeks", "months", "years"];
const HOOKS = {
  "patient-view": "a chart is opened",
  "order-select": "an order is chosen",
  "order-sign": "an order is signed",
};

const card = (title, ...children) => h("section", { class: "card", "aria-label": title }, h("h2", null, title), children);

function cardEditor(model, outcome, stored) {
  const title = input("title", stored.title);
  const predicted = input("outcome", stored.outcome);
  const horizons = input("horizons", stored.horizons);
  const units = [...new Set([...TIME_UNITS, stored.time_unit ?? "days"])].map((unit) => [unit, unit]);
  const timeUnit = select("time_unit", [["", outcome.time_unit ? `The model's own: ${outcome.time_unit}` : "Choose…"], ...units], stored.time_unit);
  // People write a risk in %, and the mapping holds a fraction.
  const scale = model.isRisk ? 100 : 1;
  const scaled = (value, by) => (typeof value === "number" ? Number((value * by).toPrecision(15)) : value);
  const expected = model.isRisk ? "Enter a risk from 0 to 100%, such as 30%." : "Enter a number.";
  const typed = (control) => asNumber(textOf(control)?.replace(model.isRisk ? /\s*%$/ : "", ""));
  const times = () => timesIn(timeUnit.value || outcome.time_unit, horizons.value).map(asNumber);
  const info = numberInput("thresholds.info", scaled(stored.thresholds?.info, scale), expected);
  const warning = numberInput("thresholds", scaled(stored.thresholds?.warning, scale), expected);
  const critical = numberInput("thresholds.critical", scaled(stored.thresholds?.critical, scale), expected);
  const hooks = Object.entries(HOOKS).map(([hook, when]) => ({
    hook,
    ...checkbox(`${when} (${hook})`, (stored.hooks ?? ["patient-view"]).includes(hook)),
  }));
  function chosenHooks() {
    const chosen = hooks.filter(({ control }) => control.checked).map(({ hook }) => hook);
    return !stored.hooks && String(chosen) === "patient-view" ? undefined : chosen;
  }
  const from = scale === 1 ? "from this value" : "from this risk, in %";
  function withAlerts(label, control, hint) {
    const element = field(`${label} ${from}`, control, hint);
    const drawn = element.appendChild(h("div"));
    function show() {
      const horizon = times()[0] ?? model.horizons[0] ?? null;
      const threshold = typed(control) / scale;
      const part = model.alerts.find((each) => each.horizon === horizon);
      drawn.replaceChildren(...(model.alerts.length && threshold > 0 && threshold < 1 ? pictureNear(part, threshold) : []));
    }
    for (const each of [control, horizons]) each.addEventListener("input", show);
    show();
    return element;
  }
  return {
    element: card(
      "What the clinician sees",
      fields(
        field("Title", title, "Heads the card."),
        field("Outcome", predicted, "Such as: Death from any cause."),
        model.hasHorizons && [
          field("Horizons", horizons, "The first one heads the card."),
          field("Unit of the model's times", timeUnit),
        ],
      ),
      fields(
        withAlerts("Show a card", info, "Optional. A card on every chart is soon ignored."),
        withAlerts("Warning", warning, "Optional."),
        withAlerts("Critical", critical, "Optional."),
      ),
      h("fieldset", null, h("legend", null, "Answer when"), h("div", { class: "choices" }, hooks.map((each) => each.element))),
    ),
    read: () => ({
      title: textOf(title),
      outcome: textOf(predicted),
      horizons: orNothing(times()),
      time_unit: model.hasHorizons ? textOf(timeUnit) : undefined,
      thresholds: [info, warning, critical].some(textOf)
        ? Object.fromEntries(Object.entries({ info, warning, critical }).map(([key, control]) => [key, scaled(typed(control), 1 / scale)]))
        : undefined,
      hooks: chosenHooks(),
    }),
  };
}

function populationEditor(stored) {
  const some = typeof stored === "object" ? stored : {};
  const options = [["", "Choose…"], ["some", "Those described here"], ["all", "All patients"]];
  const who = select("applies_to", options, stored === some ? "some" : stored);
  const codes = conditionCodes("applies_to.conditions", some.conditions);
  const filter = conditionFilter("applies_to", some);
  const youngest = numberInput("applies_to.min_age", some.min_age);
  const oldest = numberInput("applies_to.max_age", some.max_age);
  const genders = GENDERS.map((name) => checkbox(name, some.genders?.includes(name)));
  const description = h(
    "div",
    { hidden: who.value !== "some" },
    h("p", { class: "hint" }, "A patient needs any one of the diagnoses, and all the rest that you give."),
    fields(codes.elements, filter.daysField, field("Youngest age", youngest), field("Oldest age", oldest)),
    filter.switches,
    h("fieldset", null, h("legend", null, "Only these genders"), h("div", { class: "choices" }, genders.map((each) => each.element))),
  );
  who.addEventListener("change", () => (description.hidden = who.value !== "some"));
  const described = () => ({
    conditions: orNothing(codes.read()),
    ...filter.read(),
    min_age: numberOf(youngest),
    max_age: numberOf(oldest),
    genders: orNothing(GENDERS.filter((_, at) => genders[at].control.checked)),
  });
  return {
    element: card("Whom the model is for", fields(field("Patients who get a card", who)), description),
    read: () => (who.value === "some" ? described() : textOf(who)),
  };
}

function previewTable({ features, notes }) {
  const shown = (value) => (typeof value === "number" ? number(value, 6) : value);
  const cells = (each) =>
    each.problem
      ? h("td", { colspan: 2, class: "message error" }, each.problem)
      : [h("td", null, withUnit(shown(each.value), each.unit)), h("td", null, each.filled ? "assumed" : (each.date ?? ""))];
  const head = h("tr", null, ["Feature", "Value", "Date"].map((name) => h("th", { scope: "col" }, name)));
  const rows = features.map((each) => h("tr", null, h("th", { scope: "row" }, each.feature), cells(each)));
  return [
    h("div", { class: "scroll" }, h("table", null, h("thead", null, head), h("tbody", null, rows))),
    ...notes.map(warningOf),
  ];
}

function showRefusal(form, button, error, sources) {
  function pathOfControl(field) {
    const path = field.replace(/^mapping\./, "");
    const pairs = sources.flatMap(({ names }) => names.map((name) => [`features.${name}`, `features.${names[0]}`]));
    const [own, shared] = pairs.filter(([start]) => `${path}.`.startsWith(`${start}.`)).sort(([one], [other]) => other.length - one.length)[0] ?? ["", ""];
    return shared + path.slice(own.length);
  }
  const errors = error.errors.map((each) => ({ ...each, field: pathOfControl(each.field) }));
  if (placeErrors(form, errors).length || !errors.length) showFailure(button, error);
  focusError(form);
}

function previewer(form, path, readMapping, sources) {
  // The browser's spelling service must not see a patient's record.
  const bundle = h("textarea", { rows: 6, spellcheck: "false", autocomplete: "off" });
  const asOf = h("input", { type: "date", "data-path": "as_of" });
  const result = h("div", { "aria-live": "polite" });
  const button = h("button", { type: "button", onclick: () => busy(button, preview) }, "Preview");
  form.addEventListener("input", () => result.replaceChildren());

  async function preview() {
    clearErrors(form);
    result.replaceChildren();
    const json = { mapping: readMapping(), as_of: textOf(asOf) };
    try {
      json.bundle = JSON.parse(bundle.value);
    } catch {
      showError(bundle, "This is not JSON. Paste a whole FHIR Bundle.");
      bundle.focus();
      return;
    }
    try {
      result.replaceChildren(...previewTable(await api(`${path}/preview`, { method: "POST", json })));
    } catch (error) {
      showRefusal(form, button, error, sources);
    }
  }
  return card(
    "Try it on a record",
    field("FHIR Bundle", bundle, "One patient, as JSON. It is not stored."),
    fields(field("As of", asOf, "Default: now.")),
    h("div", { class: "actions" }, button),
    result,
  );
}

export async function mount(container, model) {
  const path = `/models/${model.id}/fhir-mapping`;
  const [[draft, firstEtag], { features, terms, outcome, competing }] = await Promise.all([versioned(`${path}/draft`), api(`/models/${model.id}/document`)]);
  const stored = new Map(Object.entries(draft.mapping.features));
  const used = new Set([...terms, ...(competing?.terms ?? [])].flatMap((term) => term.conditions?.map((test) => test.feature) ?? term.features ?? term.feature));
  const sources = sourceEditors(features.filter(({ name }) => used.has(name)), stored, draft);
  const heading = cardEditor(model, outcome, draft.mapping);
  const population = populationEditor(draft.mapping.applies_to);
  const readMapping = () => ({
    ...heading.read(),
    applies_to: population.read(),
    features: Object.fromEntries([...stored, ...sources.flatMap((source) => source.read())]),
  });

  const inForce = (revision) => [
    notice("info", `Revision ${revision} is in force.`),
    h("p", null, h("a", { href: model.sheet }, "What to type into the record system")),
  ];
  const unmapped = "This model has no mapping yet. What is filled in comes from the features' names and definitions: check all of it.";
  const copied = "This mapping is a copy of the parent model's, and is not used until you confirm it. Check that its title, horizons, thresholds and patients suit this model.";
  const notInForce = draft.needs_confirmation ? copied : !draft.revision && unmapped;
  const state = h("div", null, notInForce ? notice("warning", notInForce) : inForce(draft.revision), draft.warnings?.map(warningOf));
  const saved = h("div", { role: "status" });
  const form = h("form", { novalidate: true, "data-guarded": can("admin"), oninput: () => saved.replaceChildren() });
  const saving = [
    h("button", { class: "primary" }, draft.needs_confirmation ? "Confirm mapping" : "Save mapping"),
    h("span", { class: "hint" }, "Every alias of this model uses it at once."),
  ];
  if (!can("admin")) state.append(notice("", "Only an admin can change the mapping. You can try it on a record, below."));
  form.append(
    state,
    h("fieldset", { disabled: !can("admin") }, heading.element, population.element, sources.map((source) => source.element)),
    previewer(form, path, readMapping, sources),
    h("div", { class: "actions" }, can("admin") && saving),
    saved,
  );
  let etag = firstEtag;

  async function offerToReplace(button) {
    const [{ revision }, theirs] = await versioned(path);
    const replace = h("button", { type: "button" }, `Replace revision ${revision} with mine`);
    replace.addEventListener("click", () => {
      etag = theirs;
      button.click();
    });
    const look = h("a", { class: "button", href: location.href, target: "_blank" }, `See revision ${revision} in a new tab`);
    saved.replaceChildren(notice("error", `Someone else saved revision ${revision} meanwhile, so yours was not saved. What you typed is still here.`), h("div", { class: "actions" }, look, replace));
  }

  onSubmit(form, async (button) => {
    try {
      const [{ revision, warnings = [] }, own] = await versioned(path, { method: "PUT", json: readMapping(), headers: ifUnchanged(etag) });
      etag = own;
      markSaved();
      state.replaceChildren(...inForce(revision));
      button.textContent = "Save mapping";
      saved.replaceChildren(notice("good", `Saved as revision ${revision}.`), ...warnings.map(warningOf));
    } catch (error) {
      if (error.status === 412) await offerToReplace(button).catch((failure) => showFailure(button, failure));
      else showRefusal(form, button, error, sources);
    }
  });
  // Enter in a field would put an unfinished mapping in front of clinicians.
  form.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target.matches("input")) event.preventDefault();
  });
  container.replaceChildren(form);
}
