/** A plot, drawn by uPlot. Its numbers can be saved, which also serves those who cannot see it. */
import { useEffect, useRef } from "preact/hooks";
import uPlot from "uplot";
import { saveAs } from "../lab/api";
import type { Plot, Series } from "../lab/protocol";
import { figure, when } from "../text";

const HEIGHT = 230;
const COLOURS = 6;
const SHOWN_RANGE_DB = 90;

interface ChartProps {
  plot: Plot;
  isTime?: boolean;
  isLogY?: boolean;
}

/** The device is the first colour and a model the second. A model's error shares its model's colour. */
function colourOf(one: Series, all: Series[]): string {
  const alike = all.filter((other) => other.role === one.role);
  if (one.role === "limit" || (one.role === "error" && alike.length === 1)) return "--soft";
  const index = alike.indexOf(one);
  return `--series-${one.role === "device" ? index % COLOURS : 1 + (index % (COLOURS - 1))}`;
}

function withMargin(_: uPlot, firstS: number, lastS: number): uPlot.Range.MinMax {
  const marginS = Math.max(300, 0.03 * (lastS - firstS));
  return [firstS - marginS, lastS + marginS];
}

const brief = (value: number) => (Math.abs(value) >= 1000 ? `${figure(value / 1000)}k` : figure(value));

function optionsFor({ plot, isTime, isLogY }: ChartProps, width: number): uPlot.Options {
  const style = getComputedStyle(document.body);
  const colour = (name: string) => style.getPropertyValue(name);
  const lines = { stroke: colour("--line"), width: 1 };
  const font = `12px ${style.fontFamily}`;
  const axis: uPlot.Axis = {
    stroke: colour("--soft"),
    grid: lines,
    ticks: lines,
    font,
    labelFont: font,
    labelSize: 18,
  };
  const values = (_: uPlot, ticks: (number | null)[]) => ticks.map((tick) => (tick === null ? "" : brief(tick)));
  const isBand = (one: Series) => one.role === "device" && plot.series.some((other) => other.role === "model");
  const sparse = (_: uPlot, ticks: number[]) =>
    ticks.map((tick) => (/^(0\.0*)?[125]0*$/.test(String(tick)) ? tick : null));
  const decades = (_: uPlot, ticks: number[]) =>
    ticks.map((tick) => (tick.toExponential(0).startsWith("1") ? tick : null));
  const thinned = (filter: uPlot.Axis.Filter) => ({ grid: { ...lines, filter }, ticks: { show: false } });
  const dates = (_: uPlot, ticks: number[], _axis: number, _space: number, stepS: number) =>
    ticks.map((tick) =>
      stepS < 86_400
        ? when(1000 * tick)
        : new Date(1000 * tick).toLocaleDateString([], { day: "numeric", month: "short" }),
    );
  const isInDb = plot.y_label.startsWith("dB");
  const rangeInDb = (_: uPlot, low: number, high: number): uPlot.Range.MinMax =>
    low === null ? [-1, 1] : [Math.max(low, high - SHOWN_RANGE_DB) - 0.5, high + 0.5];
  const drawMarks = (chart: uPlot) => {
    const { ctx } = chart;
    ctx.save();
    ctx.fillStyle = style.color;
    ctx.font = `${12 * devicePixelRatio}px ${style.fontFamily}`;
    ctx.textAlign = "center";
    for (const [n, mark] of (plot.marks ?? []).toSorted((a, b) => a.x - b.x).entries()) {
      const [x, y] = [chart.valToPos(mark.x, "x", true), chart.valToPos(mark.y, "y", true)];
      ctx.beginPath();
      ctx.arc(x, y, 3 * devicePixelRatio, 0, 2 * Math.PI);
      ctx.fill();
      ctx.fillText(mark.text, x, y + (n % 2 ? -6 : 16) * devicePixelRatio);
    }
    ctx.restore();
  };
  return {
    hooks: { draw: [drawMarks] },
    width,
    height: HEIGHT,
    padding: [12, 14, 0, 0],
    scales: {
      x: plot.is_log_x
        ? { time: false, distr: 3, range: (_, low, high) => [low, high] }
        : isTime
          ? { range: withMargin }
          : { time: false },
      y: isLogY ? { distr: 3 } : isInDb ? { range: rangeInDb } : {},
    },
    axes: [
      isTime
        ? { ...axis, size: 28, space: 100, values: dates }
        : { ...axis, label: plot.x_label, values, size: 32, ...(plot.is_log_x && thinned(sparse)) },
      { ...axis, label: plot.y_label, values, size: isLogY ? 62 : 46, ...(isLogY && thinned(decades)) },
    ],
    series: [
      { label: plot.x_label, value: (_, x) => (x === null ? "" : isTime ? when(x * 1000) : figure(x)) },
      ...plot.series.map((one) => ({
        label: one.name,
        // A model lies right on its device, which therefore is a broad band behind it.
        stroke: colour(colourOf(one, plot.series)) + (isBand(one) ? "99" : ""),
        width: isBand(one) ? 6 : 1.75,
        dash: one.role === "limit" ? [6, 6] : undefined,
        points: { show: !!isTime && one.role !== "limit" },
        value: (_: uPlot, y: number | null) => (y === null ? "" : figure(y)),
      })),
    ],
  };
}

function save({ plot, isTime }: ChartProps) {
  // A spreadsheet would run a name that starts like a formula.
  const quoted = (name: string) => `"${name.replace(/^[=+@-]/, " $&").replaceAll('"', '""')}"`;
  const heading = [plot.x_label, ...plot.series.map((one) => `${one.name} (${plot.y_label})`)].map(quoted);
  const rows = plot.x.map((x, n) => [
    isTime ? new Date(x * 1000).toISOString() : x,
    ...plot.series.map((one) => one.y[n]),
  ]);
  saveAs(new Blob(["\ufeff", [heading, ...rows].join("\n")]), `${plot.title}.csv`);
}

export function Chart(props: ChartProps) {
  const { plot } = props;
  const holder = useRef<HTMLDivElement>(null);
  const chart = useRef<uPlot | null>(null);
  const data = useRef<uPlot.AlignedData>([[]]);
  data.current = [plot.x, ...plot.series.map((one) => one.y)];
  useEffect(() => {
    const element = holder.current as HTMLDivElement;
    const draw = () => {
      chart.current?.destroy();
      chart.current = new uPlot(optionsFor(props, element.clientWidth), data.current, element);
    };
    const sizes = new ResizeObserver(() => chart.current?.setSize({ width: element.clientWidth, height: HEIGHT }));
    draw();
    sizes.observe(element);
    addEventListener("themechange", draw);
    return () => {
      sizes.disconnect();
      removeEventListener("themechange", draw);
      chart.current?.destroy();
      chart.current = null;
    };
  }, [plot.title, plot.series.map((one) => one.name).join()]);
  useEffect(() => chart.current?.setData(data.current), [plot.x]);
  return (
    <figure class="chart">
      <figcaption>
        <span>
          <strong>{plot.title}.</strong> <span class="soft">{plot.caption}</span>
        </span>
        <button type="button" class="plain" aria-label={`Save ${plot.title} as CSV`} onClick={() => save(props)}>
          CSV
        </button>
      </figcaption>
      <div ref={holder} role="img" aria-label={`${plot.title}: ${plot.y_label} against ${plot.x_label}`} />
    </figure>
  );
}
