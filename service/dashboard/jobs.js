// @ts-check
// Following the jobs that answer requests about long spans, and showing how far they are.

import { ask } from "./dialog.js";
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
/** The address of the view in which a person last cancelled a job, while it is shown. */
let cancelledAt = /** @type {string | null} */ (null);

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
  const cancel = () => {
    if (outerSignal) cancelledAt = location.hash; // a download is asked for again by hand
    cancelling.abort();
  };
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
    if (cancelling.signal.aborted) throw new Cancelled("this was cancelled");
    // A job expires while its page sleeps. An error without a status is tried again at once.
    throw Object(error).status === 404 ? new Error("the job has expired") : error;
  } finally {
    removeEventListener("pagehide", forget);
    running.delete(route);
    dispatchEvent(new Event("jobs"));
    forget();
  }
}

/**
 * Waits for a request until its progress is shown, which an open dialog would cover.
 * A failure after that gets a dialog of its own.
 * @param {Promise<unknown>} pending
 */
export async function untilItIsAJob(pending) {
  const shown = new Promise((resolve) => addEventListener("jobs", resolve, { once: true }));
  await Promise.race([pending, shown]);
  pending.catch((/** @type {Error} */ error) => {
    if (!(error instanceof Cancelled))
      ask("It has failed", null, h("p.problem", `${capital(error.message)}.`));
  });
}

/** Cancels every job that this page waits for. */
function cancelAll() {
  for (const { cancel } of running.values()) cancel();
}

/** Asks again for all that the view shows. */
function startAgain() {
  cancelledAt = null;
  dispatchEvent(new Event("changed"));
}

/**
 * Returns a line for each job, with its progress, or null if there is none.
 * @returns {HTMLElement | null}
 */
export function jobList() {
  if (cancelledAt !== location.hash) cancelledAt = null;
  if (running.size === 0 && cancelledAt === null) return null;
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
    running.size > 0 && h("ul", lines),
    running.size > 1 && button("Cancel all", cancelAll),
    running.size === 0 && button("Start again", startAgain),
  );
}
