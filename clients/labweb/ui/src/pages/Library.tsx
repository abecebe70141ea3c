/** Search the results, and tag, compare, delete and restore them. */
import { useState } from "preact/hooks";
import { call } from "../lab/api";
import { onResults } from "../lab/events";
import { useCall, useSession } from "../lab/hooks";
import type { Row } from "../lab/protocol";
import { Action, Choice, Dialog, Form, Input, Select } from "../parts/forms";
import { Await, Empty, Page } from "../parts/layout";
import { ResultRow } from "../parts/ResultRow";
import { tell } from "../parts/toasts";
import { goInstead, href, type Route } from "../route";
import { counted, size, words } from "../text";

interface Removal {
  id: string;
  rows: Row[];
  size_bytes: number;
}

const PAGE_ROWS = 50;
const SHELVES: [string, string][] = [
  ["model", "Models"],
  ["capture", "Recordings"],
  ["check", "Checks"],
  ["all", "All"],
  ["trash", "Trash"],
];

/** So that the ticks are still there on the way back from a comparison. */
let lastChosen: string[] = [];

export async function remove(ids: string[]) {
  const doomed = await call<Removal>("delete", { ids, dry_run: true });
  for (const { id } of doomed.rows.filter((row) => row.kind === "capture").slice(0, PAGE_ROWS)) {
    const models = await call<Row[]>("rows", { kind: "model", text: id });
    if (models.every((model) => ids.includes(model.id))) continue;
    if (confirm("A model was made of this recording. It will still play, but cannot be compared with it. Delete?"))
      break;
    return;
  }
  const removal = await call<Removal>("delete", { ids });
  tell(`Moved ${counted(removal.rows.length, "result")} to the trash.`, () => call("undelete", { ids: [removal.id] }));
}

async function emptyTrash() {
  const doomed = await call<Removal>("empty_trash", { dry_run: true });
  if (!doomed.rows.length) return tell("Nothing of yours is in the trash.");
  const what = `${counted(doomed.rows.length, "result")} (${size(doomed.size_bytes)})`;
  if (confirm(`Remove ${what} for good? This cannot be undone.`)) {
    await call("empty_trash", { ids: doomed.rows.map((row) => row.id) });
  }
}

function Selection({ rows, inTrash }: { rows: Row[]; inTrash: boolean }) {
  const { about, mayChange } = useSession();
  const [isTagging, setTagging] = useState(false);
  const ids = rows.map((row) => row.id);
  const of = (kind: string) => rows.filter((row) => row.kind === kind).map((row) => row.id);
  const [models, captures] = [of("model"), of("capture")];
  // Models are scored on one recording, which would wrong those of another device or setting.
  const areAlike = new Set(rows.map((row) => JSON.stringify([row.device, row.knobs]))).size === 1;
  const isComparable =
    ids.length > 1 &&
    ids.length <= about.compared_models &&
    models.length + captures.length === ids.length &&
    (!models.length || captures.length < 2);
  return (
    <div class="row selection">
      <strong>{rows.length} selected</strong>
      {isComparable && !inTrash && (
        <a
          class="button primary"
          href={href("compare", {
            models: models.join(),
            captures: captures.join(),
            unlike: areAlike ? undefined : "1",
          })}
        >
          Compare
        </a>
      )}
      {rows.every(mayChange) &&
        (inTrash ? (
          <Action run={() => call("undelete", { ids })}>Restore</Action>
        ) : (
          <>
            <Action run={() => setTagging(true)}>Tag</Action>
            <Action run={() => remove(ids)}>Delete</Action>
          </>
        ))}
      {isTagging && (
        <Dialog title={`Tag ${counted(ids.length, "result")}`} onClose={() => setTagging(false)}>
          <Form
            button="Save"
            onSubmit={async ({ text }) => {
              await call("annotate", { ids, add_tags: words(text("add")), remove_tags: words(text("remove")) });
              setTagging(false);
            }}
          >
            <Input label="Tags to add" hint="With spaces between them." name="add" />
            <Input label="Tags to remove" name="remove" />
          </Form>
        </Dialog>
      )}
    </div>
  );
}

export function Library({ route }: { route: Route }) {
  const { isMember } = useSession();
  const filters: Record<string, string | undefined> = Object.fromEntries(route.query);
  const { show = "model", sort = "time", sweep, text = "" } = filters;
  const [limit, setLimit] = useState(PAGE_ROWS);
  const [chosen, setChosen] = useState(lastChosen);
  lastChosen = chosen;
  const inTrash = show === "trash";
  const kind = inTrash || show === "all" ? null : show;
  const loaded = useCall<Row[]>(
    "rows",
    { kind, sort, sweep, text: text.trim() || null, deleted: inTrash, limit },
    onResults,
  );
  // What was found before stays while more is fetched, so that the page does not jump.
  const [shown, setShown] = useState(loaded);
  if ((loaded.data || loaded.problem) && loaded !== shown) setShown(loaded);
  const change = (changes: Record<string, string | undefined>) => {
    setLimit(PAGE_ROWS);
    goInstead(href("library", { ...filters, ...changes }));
  };
  const selected = shown.data?.filter((row) => chosen.includes(row.id)) ?? [];
  return (
    <Page
      title="Library"
      lead="Everything that the lab has recorded and made. Tick several to compare them."
      actions={inTrash && isMember && <Action run={emptyTrash}>Empty the trash</Action>}
    >
      <div class="search">
        <Input
          label="Search"
          type="search"
          placeholder="Device, tag, note, person or drive=0.5"
          maxLength={200}
          defaultValue={text}
          onInput={(event) => change({ text: event.currentTarget.value })}
        />
        <Select
          label="Order"
          options={[
            ["time", "Newest"],
            ["score", "Best score"],
          ]}
          value={sort}
          onChoose={(chosen) => change({ sort: chosen })}
        />
      </div>
      <div class="row">
        <Choice label="Show" options={SHELVES} value={show} onChoose={(shelf) => change({ show: shelf })} />
        {sweep && <Action run={() => change({ sweep: undefined })}>Of one sweep only: show all</Action>}
      </div>
      <Await loaded={shown}>
        {(rows) =>
          rows.length ? (
            <div class="card">
              <ul class="list" aria-label="Results">
                {rows.map((row) => (
                  <ResultRow key={row.id} row={row}>
                    <input
                      type="checkbox"
                      aria-label={`Select ${row.kind} ${row.id} of ${row.device}`}
                      checked={chosen.includes(row.id)}
                      onChange={(event) =>
                        setChosen(
                          event.currentTarget.checked ? [...chosen, row.id] : chosen.filter((id) => id !== row.id),
                        )
                      }
                    />
                  </ResultRow>
                ))}
              </ul>
              {rows.length >= limit && limit < 10_000 && (
                <Action run={() => setLimit(Math.min(10_000, 2 * limit))}>Show more</Action>
              )}
            </div>
          ) : text || sweep ? (
            <Empty title="Nothing matches">Try fewer words, or look under All.</Empty>
          ) : inTrash ? (
            <Empty title="The trash is empty">What you delete waits here for a while, and can be restored.</Empty>
          ) : (
            <Empty title="Nothing here yet">
              <a href={href("drop")}>Drop two recordings</a> or <a href={href("measure")}>measure a device</a>, and the
              results will be kept here.
            </Empty>
          )
        }
      </Await>
      {selected.length > 0 && <Selection rows={selected} inTrash={inTrash} />}
    </Page>
  );
}
