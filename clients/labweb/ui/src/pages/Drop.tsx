/** From a dry and a wet file, or a folder of takes, to a model. */
import { useEffect, useState } from "preact/hooks";
import { ask, upload } from "../lab/api";
import { useLoaded, useSession } from "../lab/hooks";
import { plan, submit } from "../lab/jobs";
import type { Knobs } from "../lab/protocol";
import { Action, Check, type Entries, Form, Input, Select } from "../parts/forms";
import { Icon } from "../parts/Icon";
import { Await, Card, Empty, Notice, Page } from "../parts/layout";
import { complain } from "../parts/toasts";
import { go, href } from "../route";
import { counted, size } from "../text";
import { type Dropped, fromDialogue, fromDrop, isAudio, namesAndTables } from "./dropped";
import { differingKnobs, joinOf } from "./Sweep";

interface Take {
  dry: string;
  wet: string;
  knobs: Knobs;
  notes: string;
  tags: string[];
}

const NOTHING: Dropped = { folder: "", files: new Map() };

const knobsAsText = (knobs: Knobs) =>
  Object.entries(knobs)
    .map((pair) => pair.join("="))
    .join(" ");

function knobsFromText(text: string): Knobs {
  const pairs = text
    .replace(/\s*=\s*/g, "=")
    .split(/[,;]?\s+(?=[^\s=]+=)/)
    .filter(Boolean);
  return Object.fromEntries(
    pairs.map((pair) => {
      const [name, value, more] = pair.split("=");
      if (!name || !value || more !== undefined)
        throw new Error(`"${pair}" is no setting. Write it like gain=5 tone=3.`);
      const number = Number(value.replace(",", "."));
      return [name, Number.isFinite(number) ? number : value];
    }),
  );
}

function usualName({ folder, files }: Dropped): string {
  const stems = [...files.keys()].filter(isAudio).map((path) => path.replace(/\.\w+$/, ""));
  const wet = stems.findLast((stem) => !/(^|[^a-z])(dry|di|input|in)([^a-z]|$)/i.test(stem)) ?? "";
  const named = stems.length === 2 ? wet.replace(/(^|[^a-z])(wet|output|out|train|test)(?![a-z])/gi, "") : "";
  return folder || named.replace(/^[\s_.-]+|[\s_.-]+$/g, "") || "My device";
}

/** Of two files, one is the dry one whatever their names. Swapped ones are found out when they are heard. */
async function findTakes(dropped: Dropped, device: string, dry: string) {
  const files = await namesAndTables(dropped);
  const search = (given: string) =>
    ask<{ takes: Take[]; remarks: string[] }>("takes", { device, files, dry: given || null });
  const [first = "", , third] = Object.keys(files);
  if (dry || third || !Object.keys(files).every(isAudio)) return search(dry);
  return search("").catch(() => search(first));
}

function Takes({ dropped }: { dropped: Dropped }) {
  const { about } = useSession();
  const [device, setDevice] = useState(usualName(dropped));
  const [dry, setDry] = useState("");
  const [skipped, setSkipped] = useState<string[]>([]);
  const [sent, setSent] = useState<number>();
  // Not for each letter of the name: that would lose what has been typed into the takes.
  const found = useLoaded(dry, () => findTakes(dropped, device, dry));

  const start = async (takes: Take[], entries: Entries) => {
    const chosen = takes.filter((take) => !skipped.includes(take.wet));
    if (!chosen.length) throw new Error("Every take is left out. Tick at least one.");
    const settings = chosen.map((take) => knobsFromText(entries.text(`knobs ${take.wet}`)));
    const paths = [...new Set(chosen.flatMap((take) => [take.dry, take.wet]))];
    const files = paths.map((path) => dropped.files.get(path) as File);
    const large = files.find((file) => file.size > about.upload_bytes);
    if (large) throw new Error(`${large.name} is over ${size(about.upload_bytes)}. Shorten it.`);
    const total = files.reduce((sum, file) => sum + file.size, 1);
    const ids: string[] = [];
    let before = 0;
    try {
      for (const file of files) {
        ids.push(await upload(file, (bytes) => setSent((before + bytes) / total)));
        before += file.size;
      }
    } finally {
      setSent(undefined);
    }
    const across = differingKnobs(settings);
    const requests = chosen.map(({ dry, wet, tags, notes }, n) => ({
      kind: "import",
      device: device.trim(),
      input: ids[paths.indexOf(dry)],
      output: ids[paths.indexOf(wet)],
      input_name: dry.slice(-200),
      output_name: wet.slice(-200),
      knobs: settings[n],
      tags,
      notes,
      then_fit: across.length ? null : {},
    }));
    const [only, second] = requests;
    // All of it is queued now, so that the model is made even if this page is closed.
    if (only && !second) return go(href(`job/${(await submit(only)).id}`));
    const sweep = (await plan(requests.map((request) => ({ request }))))[0].sweep as string;
    go(href(`job/${across.length ? (await joinOf(sweep, across)).id : sweep}`));
  };

  return (
    <Card title="Check the takes">
      <div class="fields">
        <Input label="Name of the device" value={device} onInput={(event) => setDevice(event.currentTarget.value)} />
        <Select
          label="The dry file"
          hint="What went into the device."
          options={[["", "Go by the names"], ...[...dropped.files.keys()].filter(isAudio)]}
          value={dry}
          onChoose={setDry}
        />
      </div>
      <Await loaded={found}>
        {({ takes, remarks }) => (
          <Form
            button={takes.length > 1 ? "Make the models" : "Make the model"}
            onSubmit={(entries) => start(takes, entries)}
          >
            {remarks.map((text) => (
              <Notice key={text} problem={{ text }} />
            ))}
            {takes.length > 1 && (
              <p class="soft">
                {counted(takes.length, "take")}. Where their knobs differ, you get one model in which those knobs turn.
              </p>
            )}
            <ul class="list">
              {takes.map((take) => (
                <li key={take.wet}>
                  <div class="grow">
                    <Check
                      label={take.wet}
                      checked={!skipped.includes(take.wet)}
                      onCheck={(isKept) =>
                        setSkipped(isKept ? skipped.filter((one) => one !== take.wet) : [...skipped, take.wet])
                      }
                    />
                    <small>came out when {take.dry} went in</small>
                  </div>
                  <input
                    class="setting"
                    name={`knobs ${take.wet}`}
                    aria-label={`Knobs of ${take.wet}`}
                    placeholder="Knobs, such as gain=5 (optional)"
                    defaultValue={knobsAsText(take.knobs)}
                  />
                </li>
              ))}
            </ul>
            {sent !== undefined && <progress value={sent} aria-label="Uploading" />}
          </Form>
        )}
      </Await>
    </Card>
  );
}

let waiting: Dropped | undefined;
let deliver: ((dropped: Dropped) => void) | undefined;

/** Files may be dropped anywhere on any page. Left to itself, a browser would open them in place of the lab. */
export function takeDrops() {
  const hasFiles = (event: DragEvent) => event.dataTransfer?.types.includes("Files");
  addEventListener("dragover", (event) => hasFiles(event) && event.preventDefault());
  addEventListener("drop", (event) => {
    if (!event.dataTransfer || !hasFiles(event) || event.target instanceof HTMLInputElement) return;
    event.preventDefault();
    fromDrop(event.dataTransfer).then((dropped) => {
      if (deliver) return deliver(dropped);
      waiting = dropped;
      go(href("drop"));
    }, complain);
  });
}

export function Drop() {
  const { about, isMember } = useSession();
  const [dropped, setDropped] = useState<Dropped>(waiting ?? NOTHING);
  const [isOver, setOver] = useState(false);
  const paths = [...dropped.files.keys()];
  const audioCount = paths.filter(isAudio).length;
  const take = (more: Dropped) => {
    if (!more.files.size) complain("There is no audio among those files. Drop WAV, FLAC or AIFF files.");
    // Two files may come one after the other.
    const isSecond = audioCount === 1 && more.files.size === 1;
    setDropped(isSecond ? { ...more, files: new Map([...dropped.files, ...more.files]) } : more);
  };
  useEffect(() => {
    waiting = undefined;
    deliver = take;
    return () => {
      deliver = undefined;
    };
  });
  const choose = (event: Event) => {
    const input = event.currentTarget as HTMLInputElement;
    take(fromDialogue(input.files));
    input.value = "";
  };
  if (!isMember) {
    return (
      <Page title="From recordings">
        <Empty title="A viewer cannot add recordings">Ask an admin to make you a member.</Empty>
      </Page>
    );
  }
  return (
    <Page title="From recordings" lead="Make a plugin from what went into a device, and what came out.">
      <section
        class={`drop ${isOver ? "over" : ""}`}
        aria-label="Drop files here"
        onDragOver={() => setOver(true)}
        onDragLeave={() => setOver(false)}
        onDrop={() => setOver(false)}
      >
        <Icon name="upload" />
        <strong>
          {audioCount === 1
            ? `Now add the other half of ${paths[0]}`
            : "Drop a dry and a wet file, or a folder of takes"}
        </strong>
        <div class="row">
          <label class="button">
            Choose files <input class="unseen" type="file" multiple onChange={choose} />
          </label>
          <label class="button">
            Choose a folder <input class="unseen" type="file" {...{ webkitdirectory: true }} onChange={choose} />
          </label>
          {audioCount > 0 && <Action run={() => setDropped(NOTHING)}>Start again</Action>}
        </div>
        <small>
          WAV, FLAC or AIFF, up to {size(about.upload_bytes)} each. Twenty seconds of varied playing will do, and they
          need not be lined up. In a folder, name the takes like gain3_tone5.wav, beside a dry.wav.
        </small>
      </section>
      {audioCount > 1 && <Takes key={paths.join()} dropped={dropped} />}
    </Page>
  );
}
