/** A fit's error as it falls. The points are kept for the tab, so that they survive a reload. */
import { subscribe } from "../lab/events";
import type { Job } from "../lab/protocol";
import { Chart } from "./Chart";

type Curves = Record<string, [seconds: number, error: number][]>;

const KEY = "labd fit errors";
const MOST_JOBS = 8;
const MOST_POINTS = 400;
const curves: Curves = JSON.parse(sessionStorage.getItem(KEY) ?? "{}");

export function recordFitErrors() {
  subscribe(({ job, time, data }) => {
    if (!job || typeof data.fit_error !== "number") return;
    const points = curves[`job ${job}`] ?? [];
    points.push([Date.parse(time) / 1000, data.fit_error]);
    curves[`job ${job}`] = points.length > MOST_POINTS ? points.filter((_, n) => n % 2 === 0) : points;
    for (const old of Object.keys(curves).slice(0, -MOST_JOBS)) delete curves[old];
  });
  addEventListener("pagehide", () => sessionStorage.setItem(KEY, JSON.stringify(curves)));
}

export function FitCurve({ job }: { job: Job }) {
  const points = curves[`job ${job.id}`] ?? [];
  const [start] = points[0] ?? [0];
  if (points.length < 2) return null;
  const plot = {
    title: "The error while fitting",
    caption: "It steps up where the fit turns to more audio or another kind of model.",
    x_label: "seconds",
    y_label: "error",
    x: points.map(([seconds]) => seconds - start),
    series: [{ name: "Error", role: "model", y: points.map(([, error]) => error) }],
  };
  return <Chart plot={plot} isLogY />;
}
