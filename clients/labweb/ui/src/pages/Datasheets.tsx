/** For builders and repairers: asks for a datasheet, and tests units against a golden one. */
import { on, onResults } from "../lab/events";
import { useCall, useDevices, useSession } from "../lab/hooks";
import { submit } from "../lab/jobs";
import type { Artifact, Device, Job } from "../lab/protocol";
import { type Entries, Form, Input, Select } from "../parts/forms";
import { JobList } from "../parts/jobs";
import { Await, Badge, Card, Empty, Page } from "../parts/layout";
import { go, href } from "../route";
import { deviceName, knobText, when } from "../text";

type Test = Artifact<{ serial: string; verdict: string; findings: string[]; is_brief?: boolean }>;
type Options = [string, string][];

const described = (row: Test) =>
  [deviceName(row.device), knobText(row.knobs), when(row.created_at)].filter(Boolean).join(", ");

function NewDatasheet({ devices, stored }: { devices: Options; stored: Options }) {
  const queue = async ({ text }: Entries) => {
    const job = await submit({
      kind: "datasheet",
      source: text("device"),
      across: text("knobs") ? [] : null,
      fresh: !!text("fresh"),
      against: text("against") || null,
      file_type: "json",
    });
    go(href(`job/${job.id}`));
  };
  return (
    <Card
      title="Make a datasheet"
      lead="Response, distortion and noise. It takes 45 s, and 18 s for each position of a knob."
    >
      <Form button="Make the datasheet" onSubmit={queue}>
        <div class="fields">
          <Select label="Device" name="device" options={devices} />
          <Select
            label="Knobs"
            name="knobs"
            options={[
              ["", "Turn each of them"],
              ["still", "Leave them still"],
            ]}
          />
          <Select
            label="Earlier measurements"
            name="fresh"
            options={[
              ["", "Use them"],
              ["fresh", "It has changed: measure again"],
            ]}
          />
          <Select label="Compare with" name="against" options={[["", "Nothing"], ...devices, ...stored]} />
        </div>
      </Form>
    </Card>
  );
}

function NewTest({ devices, stored }: { devices: Options; stored: Options }) {
  const queue = ({ text }: Entries) =>
    submit({ kind: "test", device: text("device"), golden: text("golden"), serial: text("serial") || null });
  return (
    <Card title="Test a unit" lead="Pass or fail against a good unit, in under 15 s.">
      {stored.length ? (
        <Form button="Test it" onSubmit={queue}>
          <div class="fields">
            <Select label="Connected as" name="device" options={devices} />
            <Select label="Golden unit" name="golden" options={stored} />
            <Input label="Serial number" name="serial" maxLength={200} />
          </div>
        </Form>
      ) : (
        <p class="soft">Make a datasheet of a good unit first.</p>
      )}
    </Card>
  );
}

function Tests() {
  const tests = useCall<Test[]>("artifacts", { kind: "test", limit: 50 }, onResults).data ?? [];
  if (!tests.length) return null;
  const passed = tests.filter((one) => one.summary.verdict === "pass").length;
  return (
    <Card title="Latest tests" lead={`${passed} of these ${tests.length} passed.`}>
      <ul class="list">
        {tests.map((one) => (
          <li key={one.id}>
            <div class="grow">
              <a class="title" href={href(`result/${one.id}`)}>
                {one.summary.serial || one.id}
              </a>
              <small>{[`${described(one)}.`, ...one.summary.findings].join(" ")}</small>
            </div>
            <Badge word={one.summary.verdict} />
          </li>
        ))}
      </ul>
    </Card>
  );
}

export function Datasheets() {
  const { isMember } = useSession();
  const loaded = useDevices();
  const recordings = useCall<Test[]>("artifacts", { kind: "datasheet", limit: 200 }, onResults).data ?? [];
  const jobs = useCall<Job[]>("queue", { finished: 200 }, on("job")).data ?? [];
  const stored: Options = recordings.filter((one) => !one.summary.is_brief).map((one) => [one.id, described(one)]);
  const listed = jobs.filter((job) =>
    job.kind === "datasheet" ? job.sweep : job.kind === "test" && job.state !== "done",
  );
  const options = (devices: Device[]): Options =>
    devices
      .toSorted((a, b) => Number(b.kind === "patch") - Number(a.kind === "patch"))
      .map((one) => [one.id, one.name]);
  return (
    <Page title="Datasheets" lead="The measurements that builders and repairers make, for every knob.">
      <Await loaded={loaded}>
        {(devices) =>
          !devices.length ? (
            <Empty title="The lab has no device yet">
              <a href={href("setup")}>Add one</a>, and say where it is plugged in.
            </Empty>
          ) : (
            isMember && (
              <div class="columns">
                <NewDatasheet devices={options(devices)} stored={stored} />
                <NewTest devices={options(devices)} stored={stored} />
              </div>
            )
          )
        }
      </Await>
      {listed.length > 0 && (
        <Card title="Jobs">
          <JobList jobs={listed} />
        </Card>
      )}
      <Tests />
    </Page>
  );
}
