/** Calibration and drift over time. */
import { useMemo } from "preact/hooks";
import { onResults } from "../lab/events";
import { useCall, useDevices, useSession } from "../lab/hooks";
import { submit } from "../lab/jobs";
import type { Artifact, JobRequest, Plot } from "../lab/protocol";
import { Chart } from "../parts/Chart";
import { Action, Form, Select } from "../parts/forms";
import { Await, Badge, Card, Empty, Notice, Page } from "../parts/layout";
import { tell } from "../parts/toasts";
import { goInstead, href, type Route } from "../route";
import { counted, interfaceName, kindName, knobText, when } from "../text";

type Figures = Record<string, number>;
type Check = Artifact<{
  check: string;
  verdict: string;
  findings: string[];
  interface_key?: string;
  gain_db?: number;
  noise_dbfs?: number;
  thd_n_db?: number;
  reference?: { gain_db: number | null };
  limits?: Figures;
  changes?: Figures;
  tolerances?: Figures;
}>;
type Trend = [
  title: string,
  unit: string,
  value: (check: Check["summary"]) => number | undefined,
  limit: string,
  bothWays: boolean,
];

const change = (key: string) => (check: Check["summary"]) => check.changes?.[key] ?? 0;
const gainChange = ({ gain_db, reference }: Check["summary"]) =>
  gain_db === undefined || typeof reference?.gain_db !== "number" ? undefined : gain_db - reference.gain_db;
const TRENDS: Record<string, Trend[]> = {
  calibration: [
    ["Change in gain", "dB", gainChange, "gain_db", true],
    ["Noise", "dBFS", (check) => check.noise_dbfs, "noise_dbfs", false],
    ["Distortion and noise", "dB", (check) => check.thd_n_db, "thd_n_db", false],
  ],
  "time-variance": [
    ["Change in gain", "dB", change("gain_change_db"), "gain_db", true],
    ["Change in tone, in the worst band", "dB", change("response_change_db"), "response_db", true],
    ["Change in distortion", "dB", change("thd_change_db"), "thd_db", true],
    ["Change in noise", "dB", change("noise_change_db"), "noise_db", false],
  ],
};

const subjectOf = (check: Check) =>
  `${kindName(check.summary.check)}: ${interfaceName(check.summary.interface_key ?? "") || check.device} ${knobText(check.knobs)}`.trim();

function plotOf([title, unit, value, key, bothWays]: Trend, oldestFirst: Check[]): Plot {
  const limit = (sign: number) =>
    oldestFirst.map(({ summary }) => sign * ((summary.limits ?? summary.tolerances)?.[key] ?? 0));
  return {
    title,
    caption: "",
    x_label: "Time",
    y_label: unit,
    x: oldestFirst.map((check) => Date.parse(check.created_at) / 1000),
    series: [
      { name: "Measured", role: "device", y: oldestFirst.map((check) => value(check.summary) ?? null) },
      { name: "Limit", role: "limit", y: limit(1) },
      ...(bothWays ? [{ name: "Lower limit", role: "limit", y: limit(-1) }] : []),
    ],
  };
}

function History({ all, subject }: { all: Check[]; subject: string }) {
  const checks = useMemo(() => all.filter((check) => subjectOf(check) === subject), [all, subject]);
  const latest = checks[0] as Check;
  const plots = useMemo(
    () => TRENDS[latest.summary.check]?.map((trend) => plotOf(trend, checks.toReversed())),
    [checks],
  );
  return (
    <Card
      title={subject}
      lead={`${counted(checks.length, "check")}.`}
      actions={<Badge word={latest.summary.verdict} />}
    >
      {latest.summary.findings.map((text) => (
        <Notice key={text} problem={{ text }} />
      ))}
      {checks.length > 1 ? (
        <div class="columns">
          {plots?.map((plot) => (
            <Chart key={plot.title} plot={plot} isTime />
          ))}
        </div>
      ) : (
        <p class="soft">This first check is the baseline. The next one shows what has changed.</p>
      )}
      <ul class="list">
        {checks.slice(0, 8).map((check) => (
          <li key={check.id}>
            <a class="grow" href={href(`result/${check.id}`)}>
              {when(check.created_at)}
            </a>
            <Badge word={check.summary.verdict} />
          </li>
        ))}
      </ul>
    </Card>
  );
}

export function Checks({ route }: { route: Route }) {
  const { status, isMember } = useSession();
  const devices = useDevices();
  const loaded = useCall<Check[]>("artifacts", { kind: "check", limit: 2000 }, onResults);
  const looped = status.rigs.filter((rig) => rig.has_loopback);
  const queue = async (request: JobRequest) => {
    await submit(request);
    tell("The check is queued. Its result will appear here.");
  };
  return (
    <Page
      title="Checks"
      lead={
        <>
          Whether the rig and the devices still sound as they did.{" "}
          <a href={href("calendar")}>Repeat them on a schedule.</a>
        </>
      }
      actions={
        isMember &&
        looped.length > 0 && (
          <Action run={() => Promise.all(looped.map(({ name }) => queue({ kind: "calibration", rig: name })))}>
            Calibrate now
          </Action>
        )
      }
    >
      <Await loaded={loaded}>
        {(all) => {
          const subjects = [...new Set(all.map(subjectOf))];
          const subject = subjects.find((one) => one === route.query.get("of")) ?? subjects[0];
          if (!subject) {
            return (
              <Empty title="No check yet">
                A calibration measures the interface through a plain cable. A drift check plays into a device, and
                compares it with the first time. A tired battery or a moved knob then shows here.
              </Empty>
            );
          }
          return (
            <>
              {subjects.length > 1 && (
                <div class="fields">
                  <Select
                    label="Show"
                    options={subjects}
                    value={subject}
                    onChoose={(of) => goInstead(href("checks", { of }))}
                  />
                </div>
              )}
              <History key={subject} all={all} subject={subject} />
            </>
          );
        }}
      </Await>
      {isMember && !!devices.data?.length && (
        <Card title="Check a device for drift" lead="With its knobs at their defaults.">
          <Form button="Check it now" onSubmit={({ text }) => queue({ kind: "time-variance", device: text("device") })}>
            <div class="fields">
              <Select label="Device" name="device" options={devices.data.map((one) => [one.id, one.name])} />
            </div>
          </Form>
        </Card>
      )}
    </Page>
  );
}
