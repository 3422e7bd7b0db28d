// The files that were chosen or dropped for an upload.

/** @typedef {{name: string, size: number, open: () => Promise<File>}} Choice */

/** A folder's other files are passed over. */
const DOCUMENT = /\.(ttl|trig|nt|nq|rdf|owl|xml|jsonld|json)(\.(gz|bz2|zst))?$/i;

/** @param {File} file @returns {Choice} */
export const choiceOf = (file) => ({ name: file.name, size: file.size, open: async () => file });

/** Unlike a chosen file, an entry can be opened again after it has changed. @param {FileSystemEntry} entry @returns {Promise<Choice[]>} */
async function choicesIn(entry) {
  if (entry.isFile) {
    /** @type {() => Promise<File>} */
    const open = () => new Promise((resolve, reject) => /** @type {FileSystemFileEntry} */ (entry).file(resolve, reject));
    return [{ name: entry.fullPath.slice(1), size: (await open()).size, open }];
  }
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  const found = [];
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (!batch.length) return found.flat().sort((a, b) => a.name.localeCompare(b.name));
    const wanted = batch.filter(({ name, isFile }) => !name.startsWith(".") && (!isFile || DOCUMENT.test(name)));
    found.push(...(await Promise.all(wanted.map(choicesIn))));
  }
}

/** Lists the dropped files, and the documents below the dropped folders. It must be called during the event. @param {DataTransfer} dropped */
export async function droppedChoices(dropped) {
  const found = [...dropped.items].map((item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    return entry ? choicesIn(entry) : file ? [choiceOf(file)] : [];
  });
  return (await Promise.all(found)).flat();
}

/**
 * Returns a file to send, or nothing if it cannot be read. A browser refuses one that has
 * changed since it was chosen, and would report that as a broken connection.
 * @param {Choice} choice
 */
export async function readable({ name, open }) {
  try {
    const file = await open();
    await (file.size ? file.slice(0, 1) : file).arrayBuffer();
    // It gets no type: browsers guess those badly, so the name and the content decide.
    return new File([file], name);
  } catch {
    return undefined;
  }
}
