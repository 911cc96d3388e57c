// Talks to the JSON API, and keeps the token for this tab.

const TIMEOUT_MS = 5000;

const given = new URLSearchParams(location.search).get("token");
if (given) {
  sessionStorage.setItem("token", given);
  history.replaceState(null, "", location.pathname + location.hash);
}

export const hasToken = () => sessionStorage.getItem("token") !== null;

export async function api(path, parameters = {}, method = "GET") {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, v]) => v != null));
  const headers = {};
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem("token")}`;
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const response = await fetch(`api/${path}?${query}`, { method, headers, signal }).catch(() => {
    const late = "the dashboard's server, or its database, is too slow to answer";
    throw new Error(signal.aborted ? late : "the dashboard's server does not answer");
  });
  if (response.ok) return response.json();
  if (response.status === 401) sessionStorage.removeItem("token");
  const { detail } = await response.json().catch(() => ({ detail: response.statusText }));
  throw new Error(detail);
}
