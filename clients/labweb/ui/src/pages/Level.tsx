/** A live meter of a device's input, while the lab plays its loudest signals. */
import { useEffect, useRef, useState } from "preact/hooks";
import { call } from "../lab/api";
import { useJob, useProgress, useSession } from "../lab/hooks";
import { problemIn, submit } from "../lab/jobs";
import { type Device, isFinished, type Job, type Knobs } from "../lab/protocol";
import { Knob } from "../parts/Dial";
import { Action, Dialog } from "../parts/forms";
import { Progress } from "../parts/jobs";
import { Notice } from "../parts/layout";
import { Meter } from "../parts/Meter";
import { sentence } from "../text";

// One round of the loudest signals, so that the held peak is that of a measurement.
const HOLD_MS = 4500;
const PLAYING_S = 60;

function advice(peakDbfs: number, [lowest, highest]: [number, number]): string {
  if (peakDbfs < -60) return "There is next to no signal. Check the cables, and the device's power and volume.";
  if (peakDbfs > highest) return "Turn the input's gain down.";
  return peakDbfs < lowest ? "Turn the input's gain up." : "That is a good level.";
}

function Reading({ job: stored, input }: { job: Job; input: number }) {
  const { about } = useSession();
  const job = useProgress(stored);
  const history = useRef<[time: number, levelDbfs: number][]>([]);
  const levelDbfs = job.peaks_dbfs[input];
  if (job.state !== "running" || levelDbfs === undefined) return <Progress job={stored} />;
  history.current = [...history.current.filter(([time]) => time > Date.now() - HOLD_MS), [Date.now(), levelDbfs]];
  const heldDbfs = Math.max(...history.current.map(([, level]) => level));
  return (
    <>
      <Meter
        label={`Input ${input} in dBFS`}
        levelDbfs={levelDbfs}
        heldDbfs={heldDbfs}
        goodDbfs={about.good_peaks_dbfs}
      />
      <div class="row">
        <strong class="number">{heldDbfs.toFixed(1)} dBFS</strong>
        <span role="status">{advice(heldDbfs, about.good_peaks_dbfs)}</span>
      </div>
    </>
  );
}

export function Level({ device, onClose }: { device: Device; onClose: () => void }) {
  const ranges = Object.entries(device.knobs);
  const [knobs, setKnobs] = useState<Knobs>(Object.fromEntries(ranges.map(([name, range]) => [name, range.default])));
  const [id, setId] = useState<string>();
  const { data: job } = useJob(id);
  const isOn = job && !isFinished(job);
  // It is loud, and of no use unwatched. A job that has ended already cannot be cancelled, which is no matter.
  useEffect(() => () => void (id && call("cancel", { id }).catch(() => {})), [id]);
  const start = async () =>
    setId((await submit({ kind: "level", device: device.id, knobs, duration_s: PLAYING_S })).id);
  const peakDbfs = job?.result.figures?.peak_dbfs as number | undefined;
  return (
    <Dialog title={`Set the level of ${device.name}`} onClose={onClose}>
      <p class="soft">
        Choose the loudest setting that you will measure. Then turn the gain of input {device.input} until the peak is
        in the box.
      </p>
      {!isOn && ranges.length > 0 && (
        <div class="panel knobs">
          {ranges.map(([name, range]) => (
            <Knob
              key={name}
              name={name}
              range={range}
              value={knobs[name] ?? 0}
              onTurn={(value) => setKnobs({ ...knobs, [name]: value })}
            />
          ))}
        </div>
      )}
      {isOn && job.reason_kind === "operator" ? (
        <Notice problem={{ text: sentence(job.instruction ?? "") }}>
          <Action class="primary" run={() => call("confirm", { id })}>
            Done
          </Action>
        </Notice>
      ) : (
        isOn && <Reading job={job} input={device.input ?? 1} />
      )}
      {peakDbfs !== undefined && <p>The last peak was {peakDbfs.toFixed(1)} dBFS.</p>}
      {job &&
        [...job.result.warnings, ...(job.error ? [job.error] : [])].map((text) => (
          <Notice key={text} problem={problemIn(job, text)} />
        ))}
      <div class="row">
        <Action class="primary" run={isOn ? () => setId(undefined) : start}>
          {isOn ? "Stop" : "Play the test signal"}
        </Action>
      </div>
    </Dialog>
  );
}
