/** The daemon's events, over a WebSocket that connects again whenever it is lost. */
import { token } from "./api";
import type { LabEvent } from "./protocol";

type Listener = (event: LabEvent) => void;

const SIGNED_OUT = 4401;
const RETRY_MS = 1500;
const listeners = new Set<Listener>();

/** Besides the daemon's types, there are "missed", after which everything may have changed, and "away". */
export function subscribe(listener: Listener): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

function tell(event: LabEvent) {
  for (const listener of [...listeners]) listener(event);
}

export const announce = (type: "missed" | "away") => tell({ type, time: "", job: null, data: {} });

export function connect() {
  const socket = new WebSocket(new URL("events", location.href).href.replace(/^http/, "ws"));
  socket.onopen = () => socket.send(JSON.stringify({ token: token() }));
  socket.onmessage = (message) => {
    const page: { events: LabEvent[]; missed?: boolean; is_away?: boolean } = JSON.parse(message.data);
    if (page.is_away) announce("away");
    if (page.missed) announce("missed");
    page.events.forEach(tell);
  };
  socket.onclose = (event) => {
    // Asking again shows a page why it was closed.
    announce(event.code === SIGNED_OUT ? "missed" : "away");
    if (event.code !== SIGNED_OUT) setTimeout(connect, RETRY_MS);
  };
}

export type Concern = (event: LabEvent) => boolean;

export function on(...types: string[]): Concern {
  return (event) => types.includes(event.type) && !event.data.is_view;
}

export const onResults: Concern = (event) =>
  on("annotated", "deleted", "undeleted", "purged", "job")(event) && event.data.state !== "running";
