// Talks to the JSON API, and keeps the token for this tab.

// Steps for a free channel are answered only once `rig serve` has had time to take them.
const TIMEOUT_MS = { GET: 5000, POST: 20000 };

const given = new URLSearchParams(location.search).get("token");
if (given) {
  sessionStorage.setItem("token", given);
  history.replaceState(null, "", location.pathname + location.hash);
}

export const hasToken = () => sessionStorage.getItem("token") !== null;

export async function api(path, parameters = {}, method = "GET", content = undefined) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, v]) => v != null));
  const headers = {};
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem("token")}`;
  if (content) headers["Content-Type"] = "application/json";
  const signal = AbortSignal.timeout(TIMEOUT_MS[method]);
  const request = { method, headers, signal, body: JSON.stringify(content) };
  const response = await fetch(`api/${path}?${query}`, request).catch(() => {
    const late = "the dashboard's server, or its database, is too slow to answer";
    throw new Error(signal.aborted ? late : "the dashboard's server does not answer");
  });
  if (response.ok) return response.json();
  if (response.status === 401) sessionStorage.removeItem("token");
  const { detail } = await response.json().catch(() => ({ detail: response.statusText }));
  throw new Error(detail);
}
