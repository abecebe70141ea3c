/** The files of a drop or a file dialogue, by their paths within the folder. */

export interface Dropped {
  folder: string;
  files: Map<string, File>;
}

const AUDIO = /\.(wav|flac|aiff?|aifc|w64|rf64|caf|ogg|opus|mp3)$/i;
const LARGEST_TABLE_BYTES = 1 << 20;

export const isAudio = (path: string) => AUDIO.test(path);

const isTable = (path: string) => /\.csv$/i.test(path);

function gathered(found: [string, File][]): Dropped {
  const top = found[0]?.[0].split("/")[0] ?? "";
  const folder = found.every(([path]) => path.startsWith(`${top}/`)) ? top : "";
  const files = found
    .map(([path, file]): [string, File] => [folder ? path.slice(folder.length + 1) : path, file])
    .filter(([path, file]) => !/^[.~]/.test(file.name) && (isAudio(path) || isTable(path)));
  return { folder, files: new Map(files.sort(([a], [b]) => a.localeCompare(b))) };
}

export const fromDialogue = (files: FileList | null) =>
  gathered([...(files ?? [])].map((file) => [file.webkitRelativePath || file.name, file]));

async function within(entry: FileSystemEntry): Promise<[string, File][]> {
  if (entry.isFile) {
    const file = await new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));
    return [[entry.fullPath.slice(1), file]];
  }
  const reader = (entry as FileSystemDirectoryEntry).createReader();
  const found: [string, File][] = [];
  // A folder is read in batches, of which the last is empty.
  for (;;) {
    const batch = await new Promise<FileSystemEntry[]>((resolve, reject) => reader.readEntries(resolve, reject));
    if (!batch.length) return found;
    found.push(...(await Promise.all(batch.map(within))).flat());
  }
}

export async function fromDrop(transfer: DataTransfer): Promise<Dropped> {
  const entries = [...transfer.items].flatMap((item) => item.webkitGetAsEntry() ?? []);
  return entries.length ? gathered((await Promise.all(entries.map(within))).flat()) : fromDialogue(transfer.files);
}

/** For the server, which reads the names and any table: each path with a table's bytes in Base64. */
export async function namesAndTables({ files }: Dropped): Promise<Record<string, string>> {
  const content = async (path: string, file: File) =>
    isTable(path) && file.size <= LARGEST_TABLE_BYTES
      ? btoa(Array.from(new Uint8Array(await file.arrayBuffer()), (byte) => String.fromCharCode(byte)).join(""))
      : "";
  return Object.fromEntries(
    await Promise.all([...files].map(async ([path, file]) => [path, await content(path, file)])),
  );
}
