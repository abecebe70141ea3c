/** Several models beside one recording, or several recordings. */
import { Card, Empty, Page } from "../parts/layout";
import { AwaitPlots, Plots, usePlots } from "../parts/Plots";
import { BriefScore } from "../parts/Score";
import { href, type Route } from "../route";
import { Listen } from "../sound/Listen";
import { counted, figure, knobText, words } from "../text";

export function Compare({ route }: { route: Route }) {
  const models = words(route.query.get("models") ?? "");
  const captures = words(route.query.get("captures") ?? "");
  const count = models.length || captures.length;
  const made = usePlots(count ? { models, captures } : null);
  const areUnlike = route.query.has("unlike");
  if (!count) {
    return (
      <Page title="Compare">
        <Empty title="Nothing is chosen">
          Tick several models or recordings in <a href={href("library")}>the library</a>.
        </Empty>
      </Page>
    );
  }
  const reference = made.job && `${made.job.device} ${knobText(made.job.knobs)}`.trim();
  return (
    <Page title={`Compare ${counted(count, models.length ? "model" : "recording")}`}>
      <AwaitPlots made={made}>
        {({ scores, clips }) => (
          <>
            {scores.length > 0 && (
              <Card
                title={areUnlike ? "Differences" : "Scores"}
                lead={
                  areUnlike
                    ? `These are of different devices or settings. This is how far each is from ${reference}, and not how good a model it is.`
                    : `Best first, on the same playing through ${reference}, which none of them learnt from.`
                }
              >
                <ul class="list">
                  {scores
                    .toSorted((a, b) => a.esr - b.esr)
                    .map((one) => (
                      <li key={one.model}>
                        <a class="title grow" href={href(`result/${one.model}`)}>
                          {one.name}
                        </a>
                        {areUnlike ? <span class="number">ESR {figure(one.esr, 2)}</span> : <BriefScore scores={one} />}
                      </li>
                    ))}
                </ul>
              </Card>
            )}
            <Listen clips={clips} />
          </>
        )}
      </AwaitPlots>
      <Plots data={made.data} />
    </Page>
  );
}
