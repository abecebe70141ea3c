/** Figures and names as people read them. */
import type { Device, Job, Knobs, KnobValue } from "./lab/protocol";

export function figure(value: number, digits = 3): string {
  if (value !== 0 && Math.abs(value) < 1e-6) return value.toExponential(0);
  return value.toLocaleString("en", { maximumSignificantDigits: Math.abs(value) >= 1000 ? 7 : digits });
}

export const position = (value: KnobValue) => (typeof value === "string" ? value : figure(value, 4));

export const knobText = (knobs: Knobs) =>
  Object.entries(knobs)
    .map(([name, value]) => `${name} ${position(value)}`)
    .join(" · ");

export const capitalised = (text: string) => text.charAt(0).toUpperCase() + text.slice(1);

/** The lab's whole sentences stay as they are, since one may start with a file's name. */
export const sentence = (text: string) => (/[.?!]$/.test(text) ? text : `${capitalised(text)}.`);

export const counted = (count: number, noun: string) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function duration(seconds: number): string {
  if (seconds < 90) return `${Math.max(1, Math.round(seconds))} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 90 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export function size(bytes: number): string {
  if (bytes >= 2 ** 30) return `${figure(bytes / 2 ** 30, 2)} GiB`;
  return bytes >= 2 ** 20 ? `${Math.round(bytes / 2 ** 20)} MiB` : `${Math.ceil(bytes / 1024)} KiB`;
}

export const clock = (time: Date) => time.toLocaleTimeString([], { hour: "2-digit", minute: "2-digit" });

export function when(moment: string | number): string {
  const time = new Date(moment);
  const now = new Date();
  if (time.toDateString() === now.toDateString()) return clock(time);
  const year = Math.abs(+time - +now) > 300 * 86_400_000 ? "numeric" : undefined;
  return `${time.toLocaleDateString([], { day: "numeric", month: "short", year })}, ${clock(time)}`;
}

/** For an input of type datetime-local. */
export const localInput = (time: Date) =>
  new Date(+time - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);

const deviceNames = new Map([["(interface)", "The interface"]]);

export function learnNames(devices: Device[]) {
  for (const { id, name } of devices) deviceNames.set(id, name);
}

export const deviceName = (device: string) => deviceNames.get(device) ?? device;

export const interfaceName = (key: string) => key.replace(/^virtual/, "a simulation");

const KINDS: Record<string, string> = {
  run: "Measure and model",
  fit: "Model",
  join: "Model with knobs",
  explore: "Exploration",
  "time-variance": "Drift check",
  "rig-check": "Self-test",
  level: "Level meter",
  characterise: "Measurement for a datasheet",
};

export const kindName = (kind: string) => KINDS[kind] ?? capitalised(kind.replaceAll("-", " "));

export const kindNoun = (kind: string) => ({ capture: "recording", datasheet: "datasheet recording" })[kind] ?? kind;

const STEPS: Record<string, string> = {
  measure: "Recording",
  import: "Lining the files up",
  classify: "Naming the effect",
  fit: "Fitting",
  join: "Fitting the knobs",
  explore: "Fitting the knobs",
  train: "Training a network",
  distil: "Training a network",
  evaluate: "Scoring",
  "evaluate-network": "Scoring",
  calibration: "Checking the loopback",
  export: "Building the file",
  plots: "Drawing",
  characterise: "Recording",
};

/** What a job is doing, or why it is not. */
export function doing(job: Job): string {
  const step = STEPS[job.step] ?? kindName(job.step);
  if (job.state === "running") return job.activity ? `${step}: ${job.activity}` : step;
  if (job.reason_kind === "time" && job.not_before) return `Starts at ${when(job.not_before)}.`;
  if (job.state === "waiting") return sentence(job.reason ?? "waiting");
  if (job.state !== "queued") return job.error ?? `${capitalised(job.state)} at ${when(job.finished_at ?? 0)}.`;
  return job.expected_start ? `${step} from about ${when(job.expected_start)}.` : "Waits for its turn.";
}

export const words = (text: string) => text.split(/[\s,]+/).filter(Boolean);
