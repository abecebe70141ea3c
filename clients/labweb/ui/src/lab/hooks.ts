/** Hooks that keep a page's data up to date. */
import { createContext } from "preact";
import { useContext, useEffect, useState } from "preact/hooks";
import { call, problemOf } from "./api";
import { type Concern, on, subscribe } from "./events";
import type { About, Device, Job, Problem, Status } from "./protocol";

export interface Loaded<T> {
  data?: T;
  problem?: Problem;
}

const LEAST_PAUSE_MS = 250;

/** Loads something whenever `key` changes, and again after any event of concern. With no key, it loads nothing. */
export function useLoaded<T>(key: string | null, load: () => Promise<T>, concern?: Concern): Loaded<T> {
  const [state, setState] = useState<Loaded<T> & { key?: string }>({});
  useEffect(() => {
    if (key === null) return;
    let phase: "idle" | "busy" | "stale" | "ended" = "idle";
    let hasData = false;
    const refresh = async () => {
      if (phase !== "idle") {
        if (phase === "busy") phase = "stale";
        return;
      }
      phase = "busy";
      const started = performance.now();
      const loaded: Loaded<T> = await load().then(
        (data) => ({ data }),
        (error) => ({ problem: problemOf(error) }),
      );
      if ((phase as string) === "ended") return;
      // While the daemon restarts, what was there stays.
      if (!(hasData && loaded.problem?.code === "away")) setState({ key, ...loaded });
      hasData ||= !loaded.problem;
      // The longer an answer takes, the more seldom it is asked for, so that many pages cannot crowd the daemon.
      setTimeout(
        () => {
          const wasStale = phase === "stale";
          if (phase !== "ended") phase = "idle";
          if (wasStale) refresh();
        },
        Math.min(5000, Math.max(LEAST_PAUSE_MS, 4 * (performance.now() - started))),
      );
    };
    refresh();
    const unsubscribe = subscribe((event) => {
      if (event.type === "missed" ? concern || !hasData : concern?.(event)) refresh();
    });
    return () => {
      phase = "ended";
      unsubscribe();
    };
  }, [key]);
  return state.key === key ? state : {};
}

export function useCall<T>(method: string, params: object | null, concern?: Concern): Loaded<T> {
  return useLoaded(params && JSON.stringify([method, params]), () => call<T>(method, params ?? {}), concern);
}

export const useDevices = () => useCall<Device[]>("devices", {}, on("reloaded", "positions"));

export function useJob(id: string | null | undefined): Loaded<Job> {
  return useCall<Job>("job", id ? { id } : null, (event) => event.type === "job" && event.job === id);
}

/** Returns the job with its latest progress, which comes by events alone. */
export function useProgress(job: Job): Job {
  const [latest, setLatest] = useState<Partial<Job>>({});
  useEffect(
    () =>
      subscribe((event) => {
        if (event.job === job.id) setLatest(event.type === "progress" ? { id: job.id, ...event.data } : {});
      }),
    [job.id],
  );
  return job.state === "running" && latest.id === job.id ? { ...job, ...latest } : job;
}

export const SessionContext = createContext<{ status: Status; about: About } | null>(null);

export function useSession() {
  const session = useContext(SessionContext);
  if (!session) throw new Error("A page was drawn before the lab had answered.");
  const { role, user } = session.status;
  const isAdmin = role === "admin";
  return {
    ...session,
    isAdmin,
    isMember: role !== "viewer",
    /** Only to hide what would be refused. The daemon decides. */
    mayChange: (thing: { user: string }) => isAdmin || (role === "member" && thing.user === user),
  };
}
