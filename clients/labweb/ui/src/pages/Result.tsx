/** One stored result: a model to hear and play, a recording, or a check. */
import { useRef, useState } from "preact/hooks";
import { call, download } from "../lab/api";
import { on, onResults } from "../lab/events";
import { useCall, useSession } from "../lab/hooks";
import { submit, submitOnce } from "../lab/jobs";
import type { Artifact, Job, Knobs, Row, Scores } from "../lab/protocol";
import { Downloads } from "../parts/Downloads";
import { Findings } from "../parts/Findings";
import { Action, Form, Input, Select, TextArea } from "../parts/forms";
import { AwaitPage, Card, Facts, Notice, Page } from "../parts/layout";
import { AwaitPlots, Plots, usePlots } from "../parts/Plots";
import { briefFacts, Provenance } from "../parts/Provenance";
import { ResultRow } from "../parts/ResultRow";
import { Score } from "../parts/Score";
import { tell } from "../parts/toasts";
import { go, goInstead, href, type Route } from "../route";
import { Listen } from "../sound/Listen";
import { Player } from "../sound/Player";
import { deviceName, duration, figure, kindNoun, knobText, when, words } from "../text";
import { remove } from "./Library";

type Model = Artifact<{
  family: string;
  fit_s: number;
  knob_ranges: object;
  switch_positions?: object;
  stages?: string[];
}>;
type Evaluation = Artifact<Scores & { scored_s: number; aliasing_db?: number }>;

function Warnings({ texts }: { texts: (string | null | undefined)[] }) {
  return [...new Set(texts)].map((text) => text && <Notice key={text} problem={{ text }} />);
}

function ModelView({ model, route }: { model: Model; route: Route }) {
  const captures =
    model.lineage?.filter((one) => one.kind === "capture" && model.parents.some(({ id }) => id === one.id)) ?? [];
  const kept = captures.filter((one) => !one.deleted);
  const rows = useCall<Row[]>("rows", { kind: "evaluation", text: model.id, limit: 1000 }, onResults);
  const own = rows.data?.filter(
    (row) => row.model === model.id && (!captures.length || captures.some(({ id }) => id === row.capture)),
  );
  const scored = own?.find((row) => row.esr === model.esr) ?? own?.[0];
  const { data: evaluation } = useCall<Evaluation>("show", scored ? { id: scored.id } : null);
  const heard = route.query.get("capture") ?? kept.at(-1)?.id;
  const made = usePlots({ models: [model.id], captures: heard ? [heard] : [] });
  // The lab makes one file at a time, and the first compiling is slow. So the player is asked for second.
  const isPlotted = useRef(false);
  isPlotted.current ||= !!(made.data || made.problem);
  const [knobs, setKnobs] = useState<Knobs>({});
  const { summary } = model;
  // A plugin's LFO controls are no knobs of the model.
  const taken = { ...summary.knob_ranges, ...summary.switch_positions };
  const turn = (turned: Knobs) =>
    setKnobs(Object.fromEntries(Object.entries(turned).filter(([name]) => name in taken)));
  const aliasingDb = evaluation?.summary.aliasing_db;
  return (
    <>
      <div class="columns">
        <Card title="Score">
          {evaluation ? (
            <Score scores={evaluation.summary} />
          ) : (
            own?.length === 0 && <p class="soft">This model has no score yet.</p>
          )}
          <Facts
            facts={[
              [
                "Model",
                summary.stages?.join(" → ") ??
                  `${summary.family}${summary.fit_s ? `, fitted in ${duration(summary.fit_s)}` : ""}`,
              ],
              ["Aliases", aliasingDb !== undefined && `${figure(aliasingDb, 2)} dB`],
            ]}
          />
        </Card>
        <Downloads model={model.id} knobs={knobs} />
      </div>
      <Warnings
        texts={[
          ...captures.map((one) => one.suspect),
          ...(summary.warnings ?? []),
          ...(evaluation?.summary.warnings ?? []),
        ]}
      />
      {kept.length > 1 && (
        <div class="fields">
          <Select
            label="Setting to hear and plot"
            options={kept.map((one) => [one.id, knobText(one.knobs)])}
            value={heard}
            onChoose={(capture) => goInstead(href(`result/${model.id}`, { capture }))}
          />
        </div>
      )}
      <AwaitPlots made={made}>{(data) => <Listen key={heard} clips={data.clips} />}</AwaitPlots>
      {isPlotted.current && (
        <Player model={model.id} sample={made.data?.clips.find((clip) => clip.role === "sample")} onTurn={turn} />
      )}
      <Plots data={made.data} />
    </>
  );
}

function CaptureView({ capture }: { capture: Artifact }) {
  const { isMember } = useSession();
  const made = usePlots({ captures: [capture.id] });
  const related = useCall<Row[]>("rows", { text: capture.id }, onResults);
  const of = (kind: string) => related.data?.filter((row) => row.kind === kind) ?? [];
  const fit = async () => go(href(`job/${(await submit({ kind: "fit", capture: capture.id })).id}`));
  return (
    <>
      <div class="columns">
        <Findings id={capture.id} effect={of("classification")[0]?.outcome ?? undefined} />
        <Card title="Its models" actions={isMember && <Action run={fit}>Make a model</Action>}>
          <ul class="list">
            {of("model").map((row) => (
              <ResultRow key={row.id} row={row} />
            ))}
          </ul>
          {related.data && !of("model").length && <p class="soft">No model has been made of this recording alone.</p>}
        </Card>
      </div>
      <AwaitPlots made={made}>{(data) => <Listen clips={data.clips} />}</AwaitPlots>
      <Plots data={made.data} />
    </>
  );
}

function Figures({ artifact }: { artifact: Artifact<{ findings?: string[] }> }) {
  return (
    <Card title="Figures">
      <Warnings texts={[...(artifact.summary.findings ?? []), ...(artifact.summary.warnings ?? [])]} />
      <Facts facts={briefFacts(artifact.summary)} />
    </Card>
  );
}

function Notes({ artifact }: { artifact: Artifact }) {
  const { mayChange } = useSession();
  const { id, tags, notes } = artifact;
  const save = async (wanted: string[], text: string) => {
    const kept = wanted.map((tag) => tag.toLowerCase());
    const unwanted = tags.filter((tag) => !kept.includes(tag.toLowerCase()));
    await call("annotate", { ids: [id], add_tags: wanted, remove_tags: unwanted, notes: text });
    tell("Saved the tags and notes.");
  };
  return (
    <Card title="Tags and notes">
      {mayChange(artifact) && !artifact.deleted ? (
        <Form button="Save" onSubmit={({ text }) => save(words(text("tags")), text("notes"))}>
          <Input key={tags.join()} label="Tags" name="tags" defaultValue={tags.join(" ")} />
          <TextArea key={`notes ${notes}`} label="Notes" name="notes" defaultValue={notes} />
        </Form>
      ) : (
        <Facts
          facts={[
            ["Tags", tags.join(" ") || "None"],
            ["Notes", notes || "None"],
          ]}
        />
      )}
    </Card>
  );
}

function Stored({ artifact, route }: { artifact: Artifact; route: Route }) {
  const { mayChange } = useSession();
  const { id, kind, deleted } = artifact;
  const { source, layout } = artifact.summary;
  const hasTestSignals = ["datasheet", "test"].includes(kind) || source === "measured" || layout === "stimulus";
  const openDatasheet = async () => {
    const against = artifact.summary.golden;
    go(href(`datasheet/${(await submitOnce({ kind: "datasheet", source: id, against, file_type: "json" })).id}`));
  };
  const actions = !deleted && (
    <>
      {hasTestSignals && <Action run={openDatasheet}>Datasheet</Action>}
      {kind !== "model" && <Action run={() => download(id)}>Download as HDF5</Action>}
      {mayChange(artifact) && <Action run={() => remove([id])}>Delete</Action>}
    </>
  );
  const lead = [knobText(artifact.knobs), `${kindNoun(kind)} ${id}`, when(artifact.created_at)];
  return (
    <Page title={deviceName(artifact.device)} lead={lead.filter(Boolean).join(" · ")} actions={actions}>
      {deleted ? (
        <Notice
          problem={{
            text: `${deleted.user} deleted this, ${when(deleted.time)}.${deleted.is_purged ? " It has left the trash." : ""}`,
          }}
        >
          {!deleted.is_purged && mayChange(artifact) && (
            <Action run={() => call("undelete", { ids: [id] })}>Restore</Action>
          )}
        </Notice>
      ) : kind === "model" ? (
        <ModelView model={artifact as Model} route={route} />
      ) : kind === "capture" ? (
        <CaptureView capture={artifact} />
      ) : (
        <Figures artifact={artifact} />
      )}
      <div class="columns">
        <Notes artifact={artifact} />
        <Provenance artifact={artifact} />
      </div>
    </Page>
  );
}

export function Result({ route }: { route: Route }) {
  const shown = useCall<Artifact | Job | Job[]>(
    "show",
    { id: route.id },
    on("annotated", "deleted", "undeleted", "purged", "drift", "finished"),
  );
  return (
    <AwaitPage loaded={shown}>
      {(found) => {
        if ("sha256" in found) return <Stored artifact={found} route={route} />;
        goInstead(href(`job/${route.id}`));
        return null;
      }}
    </AwaitPage>
  );
}
