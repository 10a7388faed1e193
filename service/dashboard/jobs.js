// @ts-check
// Following the jobs that answer requests about long spans, and showing how far they are.

import { h } from "./dom.js";
import { capital } from "./format.js";

/**
 * @typedef {{id: string, title: string, state: string, stage: string, done: number}} JobStatus
 * @typedef {(route: string, options?: object) => Promise<Response>} Request
 */

/** What a request throws once a person has cancelled its job. */
export class Cancelled extends Error {
  status = 410;
}

/** @type {Map<string, {status: JobStatus, cancel: () => void}>} */
const running = new Map();

/**
 * Waits for a job, and returns the response with its result. Leaving early cancels the job.
 * @param {JobStatus} status
 * @param {Request} request
 * @param {AbortSignal} [outerSignal]
 * @returns {Promise<Response>}
 */
export async function resultOf(status, request, outerSignal) {
  const route = `jobs/${status.id}`;
  const cancelling = new AbortController();
  const signal = AbortSignal.any([cancelling.signal, ...(outerSignal ? [outerSignal] : [])]);
  const cancel = () => cancelling.abort();
  const forget = () => request(route, { method: "DELETE", keepalive: true }).catch(() => null);
  addEventListener("pagehide", forget);
  try {
    while (["waiting", "running"].includes(status.state)) {
      running.set(route, { status, cancel });
      dispatchEvent(new Event("jobs"));
      status = await (await request(route, { query: { wait: 0.5 }, signal })).json();
    }
    return await request(`${route}/result`, { signal: outerSignal });
  } catch (error) {
    throw cancelling.signal.aborted ? new Cancelled("this was cancelled") : error;
  } finally {
    removeEventListener("pagehide", forget);
    running.delete(route);
    dispatchEvent(new Event("jobs"));
    forget();
  }
}

/** Cancels every job that this page waits for. */
function cancelAll() {
  for (const { cancel } of running.values()) cancel();
}

/**
 * Returns a line for each job, with its progress, or null if there is none.
 * @returns {HTMLElement | null}
 */
export function jobList() {
  if (running.size === 0) return null;
  /** @type {(label: string, onclick: () => void) => HTMLElement} */
  const button = (label, onclick) => h("button", { type: "button", onclick }, label);
  const lines = [...running.values()].map(({ status, cancel }) =>
    h(
      "li",
      { "data-key": status.id },
      h("strong", capital(status.title)),
      h("small", capital(status.stage)),
      h("progress", { value: status.done, "aria-label": status.title }),
      button("Cancel", cancel),
    ),
  );
  return h(
    "section",
    { "aria-label": "Work in progress" },
    h("ul", lines),
    running.size > 1 && button("Cancel all", cancelAll),
  );
}
