// The service's messages in the page's own words. The service names each option between backticks.

/** For an option whose control is on another page. Otherwise the control's own label is used. */
const LABELS = {
  categorical: "Read as", competing: "Competing events", date_order: "Dates are written", decimal: "Decimal mark",
  encoding: "Text encoding", entry: "Entry time column", evaluate: "Evaluate", file: "File",
  fill_missing: "Rows with a missing predictor", groups: "Patient column", history: "History",
  horizons: "Time horizons", keep_days: "Days to keep a row", max_predictors: "Most predictors",
  missing: "Missing predictors", model_id: "Outcomes count from", monotone: "Direction",
  na_values: "Codes for missing", ordered: "Order", positive: "Value that means the event",
  recalibrate: "Recalibrate", required: "Required", site: "Hospital column", temporal: "Validate over time by",
  stability_refits: "A range around each prediction", time_unit: "Unit of time", where: "Only the rows with",
  codes_are_complete: "Every more specific code is listed too", outcome_type: "Kind of outcome",
};

const later = document.getElementById("predictors") ? "" : " when you fit again";

/** Advice that the page takes by another kind of control than a field to type in. */
const ADVICE = [
  [/since you read it, so nothing was saved\./g, "since you opened this page, so nothing was saved. Reload the page to see it."],
  [/list it in `features`/g, `tick it${later}`],
  [/because `features` lists it/g, "because it was ticked"],
  [/is (not listed in `features`|listed in `exclude`)/g, "was not ticked"],
  [/`exclude` (it|the column)|list (them) in `exclude`/g, `untick $1$2${later}`],
  [/list the column in `categorical`/g, `have the column read as categories${later}`],
  [/list it in `competing`/g, `tick it under \`competing\`${later}`],
  [/Set `positive` to the value/g, document.getElementById("positive") ? "Choose the value" : "$&"],
  [/all but `positive`/g, "all but the event’s"],
  [/list both columns in `time`/g, "choose “In one of two columns”"],
  [/Name the two dates as `start` and `end`/g, "Choose “As two dates”"],
  [/Give its name for `\w+` in `history_columns`.*/g, "Give its name here."],
  [/If it has another name, set `/g, "If it has another name, give that under `"],
  [/^'?applies_to'?/g, "“Whom the model is for”"],
  [/^`ordered`/g, "The order"],
  [/Set `date_order` to dmy or mdy/g, "Choose which"],
  [/set `?(fill_missing|force)`?/g, "change `$1`"],
  [/`fill_missing` would/g, "`fill_missing` can"],
  [/method="compact"/g, "the method “Compact”"],
  [/ (GET|POST|PUT) \/\S+ [a-z][^.]*\./g, ""],
];

const A_RISK = "Enter a risk above 0 and below 100%, such as 10% or 0.1.";
const A_TIME = "Enter a time of 0 or more, such as 60. With a unit, as in 5 years, the model must have one too.";
/** What a field takes, for when its text cannot be used. */
const EXPECTED = { thresholds: A_RISK, prevalence: A_RISK, horizons: A_TIME, against_horizon: A_TIME };

const labelOf = (option) => document.querySelector(`label[for="${option}"], [data-option="${option}"]`)?.firstChild.textContent.trim() ?? LABELS[option];
const CHOICES = { indicator: "Learn what a missing value means", impute: "Fill with a typical value", drop: "Leave those patients out", continuous: "A number" };
const choiceOf = (option, value) => document.querySelector(`select#${option} [value="${value}"]`)?.text ?? CHOICES[value];

export function inWords(message) {
  const choices = (option, values) => values.replace(/\w+/g, (value) => (choiceOf(option, value) ? `“${choiceOf(option, value)}”` : value));
  return ADVICE.reduce((text, [advice, own]) => text.replace(advice, own), message)
    .replace(/(?<=`(missing|decimal|outcome_type|against_type)` to )\w+((, | or )\w+)*/g, (values, option) => choices(option, values))
    .replace(/`(\w+)`/g, (whole, option) => (labelOf(option) ? `“${labelOf(option)}”` : whole));
}

/** One entry of a refusal's `errors`, to stand beside its field. */
export function faultInWords({ field = "", message }) {
  const [option] = field.split(".");
  if (/^Field required|should have at least 1 /.test(message)) return "This is needed.";
  if (/^Input should be (a valid|a finite|greater|less)/.test(message) && EXPECTED[option]) return EXPECTED[option];
  const plain = message
    .replace(/^Input should be a valid (integer|number).*/, (_, kind) => `Enter a ${kind === "integer" ? "whole " : ""}number`)
    .replace(/^(Input|String|List|Value) should/, "This should");
  return inWords(`${plain[0].toUpperCase()}${plain.slice(1)}${/[.?]$/.test(plain) ? "" : "."}`);
}

/** A whole refusal. Where the service lists fields, their paths are left out. */
export function refusalInWords({ message, errors = [] }) {
  const isOfFields = errors.length > 0 && errors.every(({ field }) => field !== undefined);
  return isOfFields ? [...new Set(errors.map(faultInWords))].join(" ") : inWords(message);
}

/** The messages that the service's templates wrote. */
export function reword(root) {
  for (const message of root.querySelectorAll("[data-message]")) {
    const [text, own] = [message.dataset.message, inWords(message.dataset.message)];
    if (own !== text) message.textContent = own;
  }
  return root;
}
