// Calls to the service. Values travel in bodies, never in a URL.

import { refusalInWords, reword } from "./words.js";

/** The path under which a proxy serves us, or "". Every other path here is written without it. */
export const root = new URL("..", import.meta.url).pathname.slice(0, -1);

const local = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
let pagePolicy;
let isUnsaved = false;

// The browser asks before it leaves what was typed into such a form.
addEventListener("input", ({ target }) => (isUnsaved ||= Boolean(target.closest("[data-guarded]"))));
addEventListener("beforeunload", (event) => isUnsaved && event.preventDefault());

export function markSaved() {
  isUnsaved = false;
}

/** After the work is done. Without a path, this page again. */
export function visit(path) {
  markSaved();
  if (path) location.assign(root + path);
  else location.reload();
}

/** `message` is for a person, and `detail` is as the service wrote it. */
export class ApiError extends Error {
  constructor(status, body) {
    const detail = body.detail ?? `The service answered with status ${status}.`;
    super(refusalInWords({ ...body, message: detail }));
    Object.assign(this, { status, detail, body, code: body.code, errors: body.errors ?? [], names: body.names ?? [] });
  }
}

/** The headers with which a change holds only for what this page has seen. */
export const ifUnchanged = (etag) => (etag ? { "If-Match": etag } : { "If-None-Match": "*" });

export function can(scope) {
  return document.body.dataset.scopes.split(" ").includes(scope);
}

/** A browser refuses to send a file that has changed since it was chosen, and does not say so. */
async function whyUnsent(error, body) {
  for (const [name, file] of body instanceof FormData ? body : []) {
    if (file instanceof File && !(await file.slice(0, 1).arrayBuffer().catch(() => null))) {
      return new ApiError(0, { code: "file_changed", names: [name], detail: `“${file.name}” has changed or moved since you chose it. Choose it again.` });
    }
  }
  const detail = `The service did not answer${error.name === "TimeoutError" ? " in time" : ""}. Check the connection and try again.`;
  return new ApiError(0, { code: "unreachable", detail });
}

/** As fetch, which cannot tell how much it has sent. `progress` gets that share, and null at the end. */
function fetchWithProgress(url, { method, body, signal, progress }) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const call = new XMLHttpRequest();
    call.open(method, url);
    call.responseType = "arraybuffer";
    call.upload.onprogress = ({ loaded, total }) => progress(loaded / total);
    call.onloadend = () => progress(null);
    call.onerror = call.onabort = () => reject(signal?.reason ?? new TypeError());
    call.onload = () => {
      const headers = [...call.getAllResponseHeaders().matchAll(/^(.+?): (.*)/gm)].map((line) => line.slice(1));
      resolve(new Response(call.response, { status: call.status, headers }));
    };
    signal?.addEventListener("abort", () => call.abort());
    progress(0);
    call.send(body);
  });
}

/** Resolves to the response, unless that is a refusal. The options are those of fetch. */
export async function request(path, options) {
  let response;
  try {
    response = await (options?.progress ? fetchWithProgress : fetch)(root + path, { cache: "no-store", ...options });
  } catch (error) {
    throw error.name === "AbortError" ? error : await whyUnsent(error, options?.body);
  }
  const isSignedOut = response.status === 401 && path !== "/session";
  document.getElementById("signed-out").hidden = !isSignedOut;
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(response.status, isSignedOut ? { ...problem, detail: "Your session has ended. Sign in again, as the top of the page says." } : problem);
}

/** Resolves to the answer's JSON and its ETag. `json` is sent as the body; other options are those of fetch. */
export async function versioned(path, { json, ...options } = {}) {
  if (json !== undefined) {
    options.body = JSON.stringify(json);
    options.headers = { "Content-Type": "application/json", ...options.headers };
  }
  const response = await request(path, options);
  return [response.status === 204 ? null : await response.json(), response.headers.get("ETag")];
}

export const api = async (path, options) => (await versioned(path, options))[0];

/** With the page's own words, and times in the reader's zone. */
export function localised(page) {
  for (const time of page.querySelectorAll("time")) time.textContent = local.format(new Date(time.dateTime));
  return reword(page);
}

/** Resolves to a document that the service's own templates wrote, and so escaped. */
export async function fetchPage(path, options) {
  const html = await (await request(path, options)).text();
  const ours = { createHTML: (text) => text };
  pagePolicy ??= window.trustedTypes?.createPolicy("service-page", ours) ?? ours;
  return localised(new DOMParser().parseFromString(pagePolicy.createHTML(html), "text/html"));
}
