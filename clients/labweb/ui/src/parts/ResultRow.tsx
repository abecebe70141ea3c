import type { ComponentChildren } from "preact";
import type { Row } from "../lab/protocol";
import { href } from "../route";
import { capitalised, deviceName, figure, kindNoun, knobText, when } from "../text";
import { Badge } from "./layout";

/** A row has no range of its score, and so no verdict in words. The result's own page has both. */
export function ResultRow({ row, children }: { row: Row; children?: ComponentChildren }) {
  const isCheck = ["check", "test"].includes(row.kind);
  const what = [row.kind === "model" ? row.family : !isCheck && row.outcome, kindNoun(row.kind)]
    .filter(Boolean)
    .join(" ");
  return (
    <li class="result">
      {children}
      <div class="grow">
        <div class="row tight">
          <a class="title" href={href(`result/${row.id}`)}>
            {deviceName(row.device)}
          </a>
          <span class="soft">{knobText(row.knobs)}</span>
          {isCheck && row.outcome && <Badge word={row.outcome} />}
          {row.is_suspect && <Badge word="suspect" />}
          {row.tags.map((tag) => (
            <span key={tag} class="tag">
              {tag}
            </span>
          ))}
        </div>
        <small>
          {capitalised(what)}, by {row.user}, {when(row.created_at)}
        </small>
        {row.notes && <small class="note">{row.notes}</small>}
      </div>
      {row.esr !== null && <span class="number">ESR {figure(row.esr, 2)}</span>}
    </li>
  );
}
