// The connection to the publisher, and the latest of everything it has sent.

const SILENCE_MS = 8000; // The publisher sends its health every second.
const RETRY_MS = [250, 500, 1000, 2000, 3000];

export const tape = {
  /** "connecting" at first, then "connected" or "lost". */
  link: "connecting",
  /** Rises with each connection: whatever was fetched before it may be out of date. */
  epoch: 0,
  definitions: new Map(),
  ticks: new Map(),
  closes: new Map(),
  /** How many closes have arrived for each symbol, restatements of earlier days included. */
  closesSeen: new Map(),
  health: null,
  rejected: 0,
  /** When the last ticks arrived, by `performance.now`. */
  tickedAt: -Infinity,
};

export const lastTick = () => tape.ticks.values().next().value;
export const decimals = (symbol) => tape.definitions.get(symbol)?.decimals ?? 4;
export const problem = (symbol) =>
  Object.hasOwn(tape.health.problems, symbol) ? tape.health.problems[symbol] : undefined;

const bySymbol = (values) => new Map(values.map((value) => [value.symbol, value]));

const HANDLERS = {
  snapshot({ definitions, ticks, closes, ...condition }) {
    tape.link = "connected";
    tape.epoch += 1;
    tape.definitions = bySymbol(definitions);
    tape.ticks = bySymbol(ticks);
    tape.closes = bySymbol(closes);
    HANDLERS.health(condition);
  },
  ticks({ values }) {
    tape.ticks = bySymbol(values);
    tape.tickedAt = performance.now();
  },
  closes({ values }) {
    for (const close of values) {
      const { symbol, date, revision } = close;
      const known = tape.closes.get(symbol);
      if (close.notice?.startsWith("withdrawn")) {
        if (date === known?.date) tape.closes.delete(symbol);
      } else if (!known || date > known.date || (date === known.date && revision >= known.revision)) {
        tape.closes.set(symbol, close);
      }
      tape.closesSeen.set(symbol, (tape.closesSeen.get(symbol) ?? 0) + 1);
    }
  },
  health({ health, rejected }) {
    Object.assign(tape, { health, rejected });
  },
};

/** Follow the publisher for good. `onChange` gets each message's type, or "lost". */
export function connect(onChange, failures = 0) {
  const url = new URL("stream", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url);
  let watchdog = setTimeout(lose, SILENCE_MS);

  function lose() {
    clearTimeout(watchdog);
    socket.onmessage = socket.onclose = null;
    socket.close();
    tape.link = "lost";
    onChange("lost");
    setTimeout(connect, RETRY_MS[failures] ?? RETRY_MS.at(-1), onChange, failures + 1);
  }

  socket.onclose = lose;
  socket.onmessage = ({ data }) => {
    failures = 0;
    clearTimeout(watchdog);
    watchdog = setTimeout(lose, SILENCE_MS);
    const message = JSON.parse(data);
    HANDLERS[message.type](message);
    onChange(message.type);
  };
}
