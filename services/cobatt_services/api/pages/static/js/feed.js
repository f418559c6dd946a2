// A site's event stream, kept open while the page is in view. EventSource cannot send a token, so this uses fetch.

import { ApiError, overNetwork, request, sitePath } from "./api.js";
import { whenVisible } from "./poll.js";

const SILENCE_MS = 8000;
const RETRY_MS = 2000;

/** Events: `status`, `homes` and `journal` as the API sends them, and `lost` with a reason. */
export class Feed {
  #listeners = new Map();
  #lastId = "0";

  constructor(site, signal) {
    this.#keepOpen(`${sitePath(site)}/events`, signal);
  }

  on(name, listener) {
    this.#listeners.set(name, [...(this.#listeners.get(name) ?? []), listener]);
  }

  /** Call `listener` when the journal reports a change of one of these kinds. */
  onChange(pattern, listener) {
    let timer;
    this.on("journal", ({ kind }) => {
      if (!pattern.test(kind)) return;
      // The first connection replays the journal, which must not cost a request for each entry.
      clearTimeout(timer);
      timer = setTimeout(listener, 100);
    });
  }

  #emit(name, data) {
    for (const listener of this.#listeners.get(name) ?? []) listener(data);
  }

  async #keepOpen(path, signal) {
    for (await whenVisible(); !signal.aborted; await whenVisible()) {
      try {
        await this.#read(path, signal);
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        if (signal.aborted) return;
        this.#emit("lost", error.message);
        if (!document.hidden) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    }
  }

  /** Ends only by throwing. */
  async #read(path, signal) {
    const connection = new AbortController();
    const close = () => connection.abort();
    // A browser allows six connections to a server, which tabs in the background would use up.
    document.addEventListener("visibilitychange", close, { signal: connection.signal });
    signal.addEventListener("abort", close, { signal: connection.signal });
    // A link that has died silently, as a phone's often does, raises no error by itself.
    let watchdog = setTimeout(close, SILENCE_MS);
    try {
      const headers = { "Last-Event-ID": this.#lastId };
      const response = await request(path, { headers, signal: connection.signal });
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let unfinished = ""; ;) {
        const { value, done } = await overNetwork(reader.read());
        if (done) throw new ApiError(0, "The connection was closed.");
        clearTimeout(watchdog);
        watchdog = setTimeout(close, SILENCE_MS);
        const blocks = (unfinished + value).split("\n\n");
        unfinished = blocks.pop();
        for (const block of blocks) this.#take(block);
      }
    } catch (error) {
      throw document.hidden && error instanceof ApiError
        ? new ApiError(0, "This tab was out of view.")
        : error;
    } finally {
      clearTimeout(watchdog);
      close();
    }
  }

  #take(block) {
    const fields = Object.fromEntries(block.split("\n").map((line) => line.split(/: (.*)/s)));
    if (!fields.event) return;
    const data = JSON.parse(fields.data);
    if (fields.event === "closed") throw new ApiError(0, data.reason);
    this.#lastId = fields.id ?? this.#lastId;
    this.#emit(fields.event, fields.id ? { ...data, id: fields.id } : data);
  }
}
