/** A model as a plugin or a file. */
import { useEffect, useRef, useState } from "preact/hooks";
import { download } from "../lab/api";
import { on } from "../lab/events";
import { useCall, useSession } from "../lab/hooks";
import { done, problemIn, submitOnce } from "../lab/jobs";
import { isFinished, type Job, type JobRequest, type Knobs } from "../lab/protocol";
import { knobText } from "../text";
import { Action, Input, Select } from "./forms";
import { Icon } from "./Icon";
import { Progress } from "./jobs";
import { Card, Notice } from "./layout";
import { complain } from "./toasts";

const SYSTEMS: Record<string, string> = {
  "windows-x86_64": "Windows",
  "macos-arm64": "Mac with Apple silicon",
  "macos-x86_64": "Mac with Intel",
  "linux-x86_64": "Linux",
  "linux-arm64": "Linux on Arm",
};
const FOLDERS: Record<string, Record<string, string>> = {
  vst3: { windows: "C:\\Program Files\\Common Files\\VST3", macos: "~/Library/Audio/Plug-Ins/VST3", linux: "~/.vst3" },
  lv2: { windows: "%APPDATA%\\LV2", macos: "~/Library/Audio/Plug-Ins/LV2", linux: "~/.lv2" },
};

export const ownSystem = () =>
  /Windows/.test(navigator.userAgent)
    ? "windows-x86_64"
    : /Mac/.test(navigator.userAgent)
      ? "macos-arm64"
      : "linux-x86_64";

/** `knobs` is where a plugin's knobs start, and the setting that any other format holds. */
export function Downloads({ model, knobs = {} }: { model: string; knobs?: Knobs }) {
  const { about, isMember, status } = useSession();
  const [target, setTarget] = useState<string>(ownSystem());
  const [other, setOther] = useState("lv2");
  const [names, setNames] = useState({ name: "", author: "" });
  const [job, setJob] = useState<Job>();
  const isAsking = useRef(false);
  // A file that was asked for before this page was opened.
  const queue = useCall<Job[]>("queue", {}, on("job"));
  const earlier = queue.data?.find(
    (one) => one.kind === "export" && one.request.id === model && one.user === status.user && !one.is_view,
  );
  const fetchWhenDone = async (asked: Job) => download((await done(asked, setJob)).id);
  useEffect(() => {
    if (earlier && !job && !isAsking.current) fetchWhenDone(earlier).catch(complain);
  }, [earlier?.id]);
  const make = async (wanted: JobRequest) => {
    isAsking.current = true;
    await fetchWhenDone(await submitOnce(wanted));
  };
  const exported = (format: string) =>
    make({
      kind: "export",
      id: model,
      format,
      knobs,
      name: names.name.trim() || null,
      author: names.author.trim() || null,
      target: about.formats[format]?.is_plugin ? target : null,
    });
  // Few models fit nam-exact, and the button for a .nam file serves all of them.
  const others = Object.entries(about.formats).filter(
    ([name, { of }]) => !["vst3", "nam", "nam-exact"].includes(name) && (of.includes("model") || of.includes("any")),
  );
  const folder = FOLDERS[String(job?.request.format)]?.[String(job?.request.target).split("-")[0] ?? ""];
  return (
    <Card title="Download" lead={Object.keys(knobs).length > 0 && `With the knobs at ${knobText(knobs)}.`}>
      <div class="row">
        <Action class="primary" run={() => exported("vst3")}>
          <Icon name="download" /> VST3 plugin
        </Action>
        {isMember && (
          <Action run={() => exported("nam")}>
            <Icon name="download" /> .nam file
          </Action>
        )}
      </div>
      <p class="soft">
        The plugin is for {SYSTEMS[target]}. A .nam file is for Neural Amp Modeler, and can take five minutes to train.
      </p>
      <details>
        <summary>Other systems, names and formats</summary>
        <div class="fields">
          <Select
            label="Plugin for"
            options={about.targets.map((one) => [one, SYSTEMS[one] ?? one])}
            value={target}
            onChoose={setTarget}
          />
          {(["name", "author"] as const).map((key) => (
            <Input
              key={key}
              label={key === "name" ? "Name in the DAW" : "Author"}
              value={names[key]}
              onInput={(event) => setNames({ ...names, [key]: event.currentTarget.value })}
            />
          ))}
          <Select
            label="Format"
            hint={about.formats[other]?.summary}
            options={others.map(([name]) => name)}
            value={other}
            onChoose={setOther}
          />
        </div>
        <div class="row">
          <Action run={() => exported(other)}>Download {other}</Action>
          <Action run={() => make({ kind: "report", id: model })}>Download a report</Action>
        </div>
      </details>
      {job && !isFinished(job) && <Progress job={job} />}
      {job?.state === "done" && folder && (
        <Notice tone="good" problem={{ text: `Unzip it into ${folder}, and have your DAW scan for plugins.` }} />
      )}
      {job?.state === "done" && job.result.warnings.map((text) => <Notice key={text} problem={problemIn(job, text)} />)}
    </Card>
  );
}
