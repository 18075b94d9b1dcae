import { api, root } from "./api.js";
import { byId, onSubmit, showError } from "./dom.js";

/** Where the visitor was going, if that is a page of this service. */
function destination() {
  const next = new URLSearchParams(location.search).get("next") ?? "";
  return /^\/(ui|models|docs)(\/[\w.-]+)*$/.test(next) ? next : "/";
}

onSubmit(byId("sign-in"), async () => {
  const key = byId("key");
  try {
    if (!key.value.trim()) throw new Error("Enter your key.");
    await api("/session", { method: "POST", json: { key: key.value } });
    location.replace(root + destination());
  } catch (error) {
    showError(key, error.message);
    key.focus();
  }
});
