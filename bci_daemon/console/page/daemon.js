// The connection to the daemon. Events: hello, state, samples, stopping, lost, refused, error.

const LOST_MS = 1500; // without a state that is fresh
const GIVE_UP_MS = 4000; // on a socket that stays open but says nothing
const RETRY_MS = 1000;
const ALIVE_MS = 1000;
const CLOCK_DRIFT = 0.001;
const INSISTED = ["stop", "disarm"];

class Daemon extends EventTarget {
  hello = null;
  state = null; // null while the daemon is lost
  #socket = null;
  #waiting = new Map();
  #nextId = 0;
  #delivering = new Set();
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
      this.send("hello", { token: sessionStorage.token ?? "", stop: this.owes("stop") });
      this.#deliverOwed();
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
      const replied = ({ answer, error }) => (error ? reject(new Error(error)) : resolve(answer));
      const lost = () => reject(new Error("The daemon cannot be reached."));
      if (this.state) this.#request(what, fields, { replied, lost });
      else lost();
    });
  }

  /** A time of this page's, in seconds on the daemon's clock, by the state that came quickest. */
  timeOf(pageMs) {
    return (pageMs - this.#leastLag) / 1000;
  }

  stop() {
    this.#emit("stopping");
    this.insist("stop");
  }

  /** One of INSISTED, which stays owed until the daemon replies, even if this page is closed. */
  insist(what) {
    try {
      localStorage.setItem(`owed ${what}`, "yes");
    } catch {
      this.send(what); // the browser's storage is full
    }
    this.#deliverOwed();
  }

  owes(what) {
    return localStorage.getItem(`owed ${what}`) !== null;
  }

  #deliverOwed() {
    for (const what of INSISTED) {
      if (!this.owes(what) || this.#delivering.has(what)) continue;
      this.#delivering.add(what);
      const lost = () => this.#delivering.delete(what);
      const replied = ({ error }) => {
        this.#delivering.delete(what);
        localStorage.removeItem(`owed ${what}`);
        if (error) this.#emit("error", new Error(error));
      };
      this.#request(what, {}, { replied, lost });
    }
  }

  #request(what, fields, asker) {
    const id = this.#nextId++;
    if (this.send(what, { id, ...fields })) this.#waiting.set(id, asker);
    else asker.lost();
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
      if (message.stopped) localStorage.removeItem("owed stop");
      this.#emit("refused", message.why);
    }
  }

  #settle(reply) {
    this.#waiting.get(reply.id)?.replied(reply);
    this.#waiting.delete(reply.id);
  }

  #takeState(state) {
    const now = performance.now();
    const lag = now - 1000 * state.now;
    this.#leastLag = Math.min(lag, this.#leastLag + CLOCK_DRIFT * (now - this.#freshAt));
    if (lag - this.#leastLag > LOST_MS) return; // it sat in a buffer, and is no longer true
    this.#freshAt = now;
    this.#seen = state.now;
    if (now - this.#aliveAt > ALIVE_MS && this.send("alive")) this.#aliveAt = now;
    this.#deliverOwed(); // another tab may have left something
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
    for (const asker of this.#waiting.values()) asker.lost();
    this.#waiting.clear();
  }
}

export const daemon = new Daemon();
