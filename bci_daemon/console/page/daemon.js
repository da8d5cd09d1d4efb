// The connection to the daemon. Events: hello, state, samples, lost, refused.

const LOST_MS = 1500; // without a state that is fresh
const GIVE_UP_MS = 4000; // on a socket that stays open but says nothing
const RETRY_MS = 1000;
const ALIVE_MS = 1000;
const CLOCK_DRIFT = 0.001;

class Daemon extends EventTarget {
  hello = null;
  state = null; // null while the daemon is lost
  #socket = null;
  #waiting = new Map();
  #nextId = 0;
  #stopOwed = false;
  #freshAt = 0;
  #aliveAt = 0;
  #leastLag = Infinity;
  #seen = 0;

  start() {
    this.connect();
    setInterval(() => this.#watch(), 250);
  }

  on(kind, listener) {
    this.addEventListener(kind, (event) => listener(event.detail));
  }

  connect() {
    this.#drop();
    const socket = new WebSocket(new URL("live", location.href).href.replace(/^http/, "ws"));
    socket.binaryType = "arraybuffer";
    socket.onopen = () => {
      this.send("hello", { token: sessionStorage.token ?? "" });
      if (this.#stopOwed) this.send("stop");
    };
    socket.onmessage = ({ data }) => this.#receive(data);
    socket.onclose = () => this.#retry();
    this.#socket = socket;
    this.#freshAt = performance.now();
    this.#leastLag = Infinity;
  }

  send(what, fields = {}) {
    const open = this.#socket?.readyState === WebSocket.OPEN;
    if (open) this.#socket.send(JSON.stringify({ do: what, seen: this.#seen, ...fields }));
    return open;
  }

  /** Resolves to the daemon's answer, or rejects with its refusal. */
  ask(what, fields = {}) {
    return new Promise((resolve, reject) => {
      const id = this.#nextId++;
      if (this.state && this.send(what, { id, ...fields })) this.#waiting.set(id, { resolve, reject });
      else reject(new Error("The daemon cannot be reached."));
    });
  }

  /** A stop is sent again on each new connection, until the daemon has confirmed it. */
  stop() {
    this.#stopOwed = true;
    this.send("stop");
    return this.state !== null;
  }

  #emit(kind, detail) {
    this.dispatchEvent(new CustomEvent(kind, { detail }));
  }

  #receive(data) {
    if (typeof data !== "string") return this.#emit("samples", new Float32Array(data));
    const message = JSON.parse(data);
    if (message.kind === "state") this.#takeState(message);
    else if (message.kind === "hello") this.#emit("hello", (this.hello = message));
    else if (message.kind === "reply") this.#settle(message);
    else {
      if (message.why === "token") this.#drop();
      else this.#retry();
      this.#emit("refused", message.why);
    }
  }

  #settle({ id, answer, error }) {
    const asker = this.#waiting.get(id);
    this.#waiting.delete(id);
    if (error) asker?.reject(new Error(error));
    else asker?.resolve(answer);
  }

  #takeState(state) {
    const now = performance.now();
    const lag = now - 1000 * state.now;
    this.#leastLag = Math.min(lag, this.#leastLag + CLOCK_DRIFT * (now - this.#freshAt));
    if (lag - this.#leastLag > LOST_MS) return; // it sat in a buffer, and is no longer true
    this.#freshAt = now;
    this.#seen = state.now;
    if (now - this.#aliveAt > ALIVE_MS && this.send("alive")) this.#aliveAt = now;
    if (state.gate === "stopped") this.#stopOwed = false;
    this.#emit("state", (this.state = state));
  }

  #watch() {
    const quiet = performance.now() - this.#freshAt;
    if (this.#socket && quiet > GIVE_UP_MS) this.#retry();
    else if (this.state && quiet > LOST_MS) this.#lose();
  }

  #lose() {
    this.state = null;
    this.#emit("lost");
  }

  #retry() {
    this.#drop();
    this.#lose();
    setTimeout(() => this.#socket || this.connect(), RETRY_MS);
  }

  #drop() {
    if (this.#socket) {
      this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
      this.#socket.close();
    }
    this.#socket = this.state = null;
    for (const id of this.#waiting.keys()) this.#settle({ id, error: "The daemon was lost." });
  }
}

export const daemon = new Daemon();
