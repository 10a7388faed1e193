// What every view knows of the lab, and whether that is still true.

import { get, request } from "./api.js";
import { mjdOf } from "./format.js";

const EVERY_MS = 2000;
const PATIENCE_MS = 6000;
const OLD_AFTER_MS = 10_000;

export const lab = {
  status: null,
  alerts: [], // those that are firing
  silenced: [],
  heard_ms: null,
  failure: null,
  skew_ms: 0, // from this browser's clock to the service's
  get isLocked() {
    return this.failure?.status === 401;
  },
  get isGone() {
    if (this.isLocked) return false;
    const isOverdue = this.heard_ms !== null && Date.now() - this.heard_ms > OLD_AFTER_MS;
    return Boolean(this.failure) || (isOverdue && !document.hidden); // a hidden tab's timers are slowed
  },
  get now() {
    return mjdOf(Date.now() + this.skew_ms);
  },
};

export async function hear() {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  try {
    const response = await request("status", { signal });
    const [status, alerts] = await Promise.all([
      response.json(),
      get("alerts", { state: "firing" }, signal),
    ]);
    const silenced = alerts.length ? await get("alerts/silenced", {}, signal) : [];
    if (lab.status && lab.status.version !== status.version) location.reload();
    const skew_ms = Date.parse(response.headers.get("Date")) - Date.now();
    lab.skew_ms = Math.abs(skew_ms) > 3000 ? skew_ms : 0; // the header lags by up to 2 s
    Object.assign(lab, { status, alerts, silenced, heard_ms: Date.now(), failure: null });
  } catch (failure) {
    lab.failure = failure;
  }
  dispatchEvent(new Event("heard"));
}

export async function listen() {
  await hear();
  setTimeout(listen, EVERY_MS);
}
