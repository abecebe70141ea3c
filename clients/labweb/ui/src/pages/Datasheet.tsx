/** A finished datasheet. */
import { download, request, saveAs } from "../lab/api";
import { useJob, useLoaded } from "../lab/hooks";
import { done, submitOnce } from "../lab/jobs";
import type { Job, Sheet } from "../lab/protocol";
import { Chart } from "../parts/Chart";
import { Action } from "../parts/forms";
import { AwaitPage, Card, Facts, Notice, Page } from "../parts/layout";
import type { Route } from "../route";

/** Returns the job that has the same datasheet as that type of file. Nothing is measured again. */
async function asType(job: Job, file_type: string): Promise<Job> {
  if (job.request.file_type === file_type) return done(job);
  const { against } = (await done(job)).result;
  return done(await submitOnce({ kind: "datasheet", source: job.id, against, file_type }));
}

export function Datasheet({ route }: { route: Route }) {
  const { data: job, problem } = useJob(route.id);
  const sheet = useLoaded<Sheet>(job?.id ?? null, async () =>
    (await request(`files/${(await asType(job as Job, "json")).id}`)).json(),
  );
  const save = async (type: string) => download((await asType(job as Job, type)).id);
  return (
    <AwaitPage loaded={problem ? { problem } : sheet}>
      {({ title, lead, warnings, sections }) => (
        <Page
          title={title}
          lead={lead}
          actions={
            <>
              <Action run={() => save("html")}>Download to print</Action>
              <Action run={() => save("zip")}>Download every curve</Action>
            </>
          }
        >
          {warnings.map((text) => (
            <Notice key={text} problem={{ text }} />
          ))}
          {sections.map((section) => (
            <Card key={section.title} title={section.title}>
              {section.remarks.map((text) => (
                <p key={text}>{text}</p>
              ))}
              {section.facts.length > 0 && <Facts facts={section.facts} />}
              <div class="columns">
                {section.plots.map((plot) => (
                  <Chart key={plot.title} plot={plot} />
                ))}
              </div>
              {Object.keys(section.rew_files).length > 0 && (
                <details>
                  <summary>Responses as text for REW</summary>
                  <div class="row tight">
                    {Object.entries(section.rew_files).map(([name, text]) => (
                      <Action key={name} class="small" run={() => saveAs(new Blob([text]), name)}>
                        {name}
                      </Action>
                    ))}
                  </div>
                </details>
              )}
            </Card>
          ))}
        </Page>
      )}
    </AwaitPage>
  );
}
