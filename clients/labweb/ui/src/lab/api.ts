/** Requests to the web server, each with this person's token. */
import type { Problem } from "./protocol";

// Behind a proxy, two labs may share one origin.
const TOKEN_KEY = `labd token ${location.pathname}`;

export class Refusal extends Error {
  constructor(readonly problem: Problem) {
    super(problem.text);
  }
}

export function problemOf(error: unknown): Problem {
  return error instanceof Refusal ? error.problem : { text: error instanceof Error ? error.message : String(error) };
}

/** Keeps the token of the link that was opened, and takes it out of the address, which can then be shared. */
export function takeTokenFromLink() {
  const given = new URLSearchParams(location.search).get("token");
  if (given) {
    localStorage.setItem(TOKEN_KEY, given);
    history.replaceState(null, "", location.pathname + location.hash);
  }
}

export const token = () => localStorage.getItem(TOKEN_KEY) ?? "";

export function forgetToken() {
  localStorage.removeItem(TOKEN_KEY);
  location.reload();
}

const UNREACHABLE = { text: "The lab does not answer. Check that it is running, and your network.", code: "away" };

export async function request(path: string, body?: unknown): Promise<Response> {
  const response = await fetch(path, {
    headers: { Authorization: `Bearer ${token()}` },
    ...(body === undefined ? {} : { method: "POST", body: JSON.stringify(body) }),
  }).catch(() => Promise.reject(new Refusal(UNREACHABLE)));
  if (!response.ok) throw new Refusal(await response.json().catch(() => UNREACHABLE));
  return response;
}

export const ask = async <T>(path: string, body?: unknown): Promise<T> => (await request(path, body)).json();

export const call = <T>(method: string, params: object = {}) => ask<T>("rpc", { method, params });

/** Returns the upload's id. Only XMLHttpRequest tells how far an upload is. */
export function upload(file: File, onProgress: (sentBytes: number) => void): Promise<string> {
  return new Promise((resolve, reject) => {
    const sending = new XMLHttpRequest();
    sending.open("POST", "files");
    sending.responseType = "json";
    sending.setRequestHeader("Authorization", `Bearer ${token()}`);
    sending.upload.onprogress = (event) => onProgress(event.loaded);
    sending.onloadend = () =>
      sending.status === 200 ? resolve(sending.response) : reject(new Refusal(sending.response ?? UNREACHABLE));
    sending.send(file);
  });
}

export function saveAs(content: Blob, name: string) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** Saves a result's file, or the one that a job made. */
export async function download(id: string) {
  const response = await request(`files/${encodeURIComponent(id)}`);
  const [, encoded, plain] =
    /filename(?:\*=utf-8''(.*)|="(.*)")/.exec(response.headers.get("Content-Disposition") ?? "") ?? [];
  saveAs(await response.blob(), encoded ? decodeURIComponent(encoded) : (plain ?? id));
}
