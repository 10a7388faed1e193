// Requests to the service. URLs are relative, so that a proxy can put it under any path.

import { resultOf } from "./jobs.js";

const TOKEN = "tauwatch.token";
const PATIENCE_S = 120; // with each request that can be aborted; a job may take any time

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const channelRoute = (name, rest = "") => `channels/${encodeURIComponent(name)}${rest}`;
export const storedToken = () => sessionStorage.getItem(TOKEN) ?? localStorage.getItem(TOKEN);

export function storeToken(token, forGood) {
  for (const storage of [localStorage, sessionStorage]) storage.removeItem(TOKEN);
  if (token) (forGood ? localStorage : sessionStorage).setItem(TOKEN, token);
}

export async function request(route, { query = {}, token = storedToken(), ...options } = {}) {
  const given = Object.entries(query).flatMap(([key, values]) =>
    [values ?? []].flat().map((value) => [key, value]),
  );
  const headers = { "Content-Type": "application/json", Prefer: "respond-async" };
  if (token) headers.Authorization = `Bearer ${token}`;
  const url = `api/v1/${route}${given.length ? "?" : ""}${new URLSearchParams(given)}`;
  const patience = AbortSignal.timeout(1000 * PATIENCE_S);
  const signal = options.signal && AbortSignal.any([options.signal, patience]);
  const response = await fetch(url, { headers, ...options, signal }).catch(() => {
    throw new Refusal(0, "the service does not answer");
  });
  if (response.status === 202) return resultOf(await response.json(), request, options.signal);
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({}));
  throw new Refusal(response.status, detail ?? `the service answers ${response.status}`);
}

export async function get(route, query, signal) {
  return (await request(route, { query, signal })).json();
}

export async function change(method, route, body) {
  const token = (await get("access")).token ?? storedToken();
  const response = await request(route, { method, token, body: body && JSON.stringify(body) });
  dispatchEvent(new Event("changed"));
  return response.json();
}

export async function download(route, query) {
  const response = await request(route, { query });
  const name = response.headers.get("Content-Disposition").split("''")[1];
  saveBlob(await response.blob(), decodeURIComponent(name));
}

export function saveBlob(blob, name) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
