// Reading again, every so often, what the event stream does not carry.

import { ApiError } from "./api.js";
import { h, setText } from "./dom.js";

const RETRY_S = 5;

export async function whenVisible() {
  while (document.hidden) {
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
}

/**
 * Pass `read()`'s answer to `show` now and every `seconds`, until `signal` ends the page.
 * Returns `refresh`, which reads at once and drops any older answer, and `note`, which tells of a failure.
 */
export function poll(signal, seconds, read, show) {
  const note = h("p.error");
  let turn = 0;
  let timer;

  async function refresh() {
    const mine = ++turn;
    const current = () => mine === turn && !signal.aborted;
    let wait = seconds;
    clearTimeout(timer);
    if (signal.aborted) return;
    try {
      const answer = await read();
      if (!current()) return;
      setText(note, "");
      show(answer);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (!current()) return;
      setText(note, `This could not be updated. ${error.message}`);
      note.classList.toggle("outage", error.status === 0 || error.status > 500);
      wait = Math.min(seconds, RETRY_S);
    }
    timer = setTimeout(() => whenVisible().then(() => current() && refresh()), 1000 * wait);
  }

  refresh();
  return { refresh, note };
}
