/** A score in figures and in words. The word follows the worse end of the range. */
import { useSession } from "../lab/hooks";
import type { About, Scores } from "../lab/protocol";
import { figure } from "../text";
import { Badge } from "./layout";

function bandOf(scores: Scores, about: About) {
  const worst = scores.esr_range?.[1] ?? scores.esr ?? Number.POSITIVE_INFINITY;
  return about.bands.find((band) => worst < band.under);
}

export function BriefScore({ scores }: { scores: Scores }) {
  const band = bandOf(scores, useSession().about);
  if (scores.esr === undefined || !band) return null;
  return (
    <span class="row tight">
      <span class="number">ESR {figure(scores.esr, 2)}</span> <Badge word={band.word} />
    </span>
  );
}

export function Score({ scores }: { scores: Scores }) {
  const band = bandOf(scores, useSession().about);
  if (scores.esr === undefined || !band) return null;
  const range = scores.esr_range?.map((end) => figure(end, 2)).join(" to ");
  return (
    <div class="score">
      <div class="row">
        <strong class="number">{figure(scores.esr, 2)}</strong> <Badge word={band.word} />
      </div>
      <p>The model is {band.meaning}.</p>
      <p class="soft">
        This is its error-to-signal ratio (ESR) on playing that it never learnt from{range && `, likely ${range}`}.
        Lower is better.
      </p>
    </div>
  );
}
