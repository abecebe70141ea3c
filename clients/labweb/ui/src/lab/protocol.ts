/** The parts of the daemon's replies that the pages use. labd/protocol has them whole. */

export type KnobValue = number | string;
export type Knobs = Record<string, KnobValue>;
export type Role = "viewer" | "member" | "admin";
export type JobState = "queued" | "waiting" | "running" | "done" | "failed" | "cancelled";
export type JobRequest = { kind: string } & Record<string, unknown>;

export interface Problem {
  text: string;
  code?: string | null;
  facts?: Record<string, unknown>;
}

export interface Scores {
  esr?: number;
  esr_range?: [number, number];
}

export interface Job {
  id: string;
  kind: string;
  state: JobState;
  user: string;
  device: string;
  knobs: Knobs;
  rig: string | null;
  result: Scores & {
    capture?: string;
    model?: string;
    check?: string;
    test?: string;
    against?: string;
    family?: string;
    effect?: string;
    evidence?: string;
    verdict?: string;
    figures?: Record<string, unknown>;
    warnings: string[];
  };
  error: string | null;
  reason: string | null;
  reason_kind: string | null;
  instruction: string | null;
  problems: Problem[];
  step: string;
  progress: number;
  activity: string;
  peaks_dbfs: Record<string, number>;
  priority: number;
  is_view: boolean;
  is_on_rig: boolean;
  paused: boolean;
  sweep: string | null;
  after_sweep: string | null;
  request: JobRequest;
  submitted_at: string;
  not_before: string | null;
  expected_start: string | null;
  expected_end: string | null;
  finished_at: string | null;
}

export interface Rig {
  name: string;
  interface: string;
  has_loopback: boolean;
  paused: boolean;
  output_volts: number | null;
  calibration: { id: string; time: string; verdict: string } | null;
}

export interface Status {
  lab: string;
  rigs: [Rig, ...Rig[]];
  paused: boolean;
  queued: number;
  waiting: number;
  running: Job[];
  failed: Job[];
  failed_count: number;
  holds: string[];
  notes: string[];
  warnings: string[];
  problems: Problem[];
  user: string;
  role: Role;
}

export interface KnobRange {
  min: number;
  max: number;
  default: KnobValue;
  positions: string[];
}

export interface Device {
  id: string;
  name: string;
  kind: string;
  knobs: Record<string, KnobRange>;
  needs_operator: boolean;
  confirmed: Knobs | null;
  rig: string | null;
  input: number | null;
  output: number | null;
  safe_input_volts: number;
  warm_up_s: number;
  notes: string;
  is_editable: boolean;
  unavailable: string | null;
  discards: string[];
}

export interface Interface {
  backend: string;
  name: string;
  input_name: string;
  host_api: string;
  sample_rate: number;
  loopback: { output: number; input: number } | null;
  output_volts: number | null;
  output_dbu: number | null;
  input_dbu: number | null;
}

export interface Settings {
  folder: string;
  rigs: Record<string, Interface>;
  access: { default_role: Role; highest_priority: number };
  users: Record<string, Role>;
}

export interface OperatorStep {
  job: string;
  sweep: string | null;
  device: string;
  rig: string | null;
  state: "now" | "later" | "confirmed";
  preparations: string[];
  knobs: Knobs;
  rig_s: number;
}

interface Stored {
  id: string;
  kind: string;
  device: string;
  knobs: Knobs;
  user: string;
  job: string;
  created_at: string;
  family: string | null;
  esr: number | null;
  tags: string[];
  notes: string;
  deleted: { id: string; user: string; time: string; is_purged: boolean } | null;
}

export interface Row extends Stored {
  capture: string | null;
  model: string | null;
  outcome: string | null;
  is_suspect: boolean;
}

export interface Artifact<Summary = Record<string, unknown>> extends Stored {
  sha256: string;
  parents: { id: string; kind: string }[];
  host: string;
  versions: Record<string, string>;
  interface: Record<string, unknown> | null;
  calibration: Record<string, unknown> | null;
  options: Record<string, unknown>;
  summary: Summary & { warnings?: string[] };
  suspect: string | null;
  lineage?: Artifact[];
}

export interface Token {
  id: string;
  user: string;
  label: string;
  made_by: string;
  expires_at: string;
  secret: string | null;
}

export interface LabEvent {
  time: string;
  type: string;
  job: string | null;
  data: Record<string, unknown>;
}

export interface Series {
  name: string;
  role: string;
  y: (number | null)[];
}

export interface Plot {
  title: string;
  caption: string;
  x_label: string;
  y_label: string;
  is_log_x?: boolean;
  x: number[];
  series: Series[];
  marks?: { x: number; y: number; text: string }[];
}

export interface Sheet {
  title: string;
  lead: string;
  warnings: string[];
  sections: {
    title: string;
    remarks: string[];
    facts: [string, string][];
    plots: Plot[];
    rew_files: Record<string, string>;
  }[];
}

export interface Clip {
  name: string;
  role: "dry" | "sample" | "device" | "model" | "error";
  volts: number;
  loudness_db: number;
  flac: string;
}

export interface PlotData {
  plots: Plot[];
  clips: Clip[];
  scores: (Required<Scores> & { model: string; name: string })[];
}

/** From the web server itself. */
export interface About {
  version: string;
  bands: { under: number; word: string; meaning: string }[];
  good_peaks_dbfs: [number, number];
  upload_bytes: number;
  compared_models: number;
  formats: Record<string, { summary: string; of: string[]; needs_blocks: boolean; is_plugin: boolean }>;
  targets: string[];
  join_url: string | null;
  fingerprint: string | null;
  may_open_to_network: boolean;
}

export const isFinished = (job: Job) => ["done", "failed", "cancelled"].includes(job.state);
