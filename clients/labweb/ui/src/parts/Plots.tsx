/** The curves and the audio that the lab makes of models or captures. */
import type { ComponentChildren } from "preact";
import { problemIn, useMadeFile } from "../lab/jobs";
import type { PlotData } from "../lab/protocol";
import { Chart } from "./Chart";
import { Progress } from "./jobs";
import { Card, Notice } from "./layout";

export function usePlots(wanted: { models?: string[]; captures?: string[] } | null) {
  return useMadeFile<PlotData>(wanted && { kind: "plots", ...wanted }, (response) => response.json());
}

type Made = ReturnType<typeof usePlots>;

export function AwaitPlots({ made, children }: { made: Made; children: (data: PlotData) => ComponentChildren }) {
  const { data, problem, job } = made;
  if (problem) return <Notice tone="bad" problem={problem} />;
  if (!data) return <Card title="Listen">{job && <Progress job={job} />}</Card>;
  return (
    <>
      {job?.result.warnings.map((text) => (
        <Notice key={text} problem={problemIn(job, text)} />
      ))}
      {children(data)}
    </>
  );
}

export function Plots({ data }: { data?: PlotData }) {
  if (!data) return null;
  return (
    <Card title="Plots">
      <div class="columns">
        {data.plots.map((plot) => (
          <Chart key={plot.title} plot={plot} />
        ))}
      </div>
    </Card>
  );
}
