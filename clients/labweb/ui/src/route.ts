/** The page and its options stand in the address after "#", so that every view can be reloaded and shared. */
import { useEffect, useState } from "preact/hooks";

export interface Route {
  page: string;
  id: string;
  query: URLSearchParams;
}

export function href(path: string, query: Record<string, string | undefined> = {}): string {
  const given = new URLSearchParams(Object.entries(query).filter((pair): pair is [string, string] => !!pair[1]));
  return `#/${path}${String(given) && `?${given}`}`;
}

export const go = (link: string) => location.assign(link);

export const goInstead = (link: string) => location.replace(link);

export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const update = () => setHash(location.hash);
    addEventListener("hashchange", update);
    update();
    return () => removeEventListener("hashchange", update);
  }, []);
  const [, page = "", id = "", query] = /^#\/([^/?]*)\/?([^?]*)\??(.*)/.exec(hash) ?? [];
  return { page, id, query: new URLSearchParams(query) };
}
