// Keeping one answer from the service fresh.

import { Cancelled } from "./jobs.js";

const RETRY_S = 2;
const REST_FOR_EACH_SECOND = 8; // of waiting, so that slow questions are asked seldom

export class Feed {
  value = null;
  error = null;
  isFor = null; // the question that `value` answers
  #question = null;
  #timer;
  #pending;

  // `load(question, signal)` gives the value, and `onNews()` is called after each try.
  constructor(load, onNews) {
    Object.assign(this, { load, onNews });
  }

  get isLoading() {
    return !this.error && this.isFor !== this.#question;
  }

  // Asks at once if the question is new, and then again at each interval.
  follow(question, every_s) {
    this.every_s = every_s;
    if (this.#question === JSON.stringify(question)) return;
    this.#question = JSON.stringify(question);
    this.error = null;
    this.refresh();
  }

  async refresh() {
    if (this.#question === null) return;
    this.#cancel();
    const { signal } = (this.#pending = new AbortController());
    const question = this.#question;
    const started_ms = performance.now();
    const outcome = await this.load(JSON.parse(question), signal).then(
      (value) => ({ value, error: null, isFor: question }),
      (error) => ({ error, value: this.isFor === question && !error.status ? this.value : null }),
    );
    if (signal.aborted) return;
    Object.assign(this, outcome);
    const rest_s = (REST_FOR_EACH_SECOND * (performance.now() - started_ms)) / 1000;
    const passes = this.error && (!this.error.status || this.error.status >= 429);
    if (!(this.error instanceof Cancelled))
      this.#askAfter(passes ? RETRY_S : Math.max(this.every_s, rest_s));
    this.onNews();
  }

  stop() {
    this.#cancel();
    this.#question = this.isFor = this.value = this.error = null;
  }

  #askAfter(wait_s) {
    const ask = () => (document.hidden ? this.#askAfter(1) : this.refresh());
    this.#timer = setTimeout(ask, 1000 * Math.min(wait_s, 3600));
  }

  #cancel() {
    clearTimeout(this.#timer);
    this.#pending?.abort();
  }
}
