// The pages of a tree's files, to which the tree's own page links.
import { createHash } from 'node:crypto';
import { mkdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { concerning } from '../files/errors.js';
import { findDestination, writeFiles } from '../files/output.js';
import { native } from '../files/paths.js';
import { renderHtml } from '../report/html.js';
import type { Inspection } from '../report/inspection.js';

const LONGEST_STEM = 80;
const DIGEST_LENGTH = 12;

/** `name` is the file's path from the tree's root. Returns the page's name in the folder, which is safe in a URL. */
export async function writePage(folder: string, name: string, report: Inspection): Promise<string> {
  const stem = basename(name)
    .replace(/^\.|[^\w.-]/g, '_')
    .slice(0, LONGEST_STEM);
  const digest = createHash('sha256').update(name, 'utf16le').digest('hex').slice(0, DIGEST_LENGTH);
  const page = `${stem}-${digest}.html`;
  await concerning(folder, () => mkdir(native(folder), { recursive: true }));
  await writeFiles([{ destination: await findDestination(join(folder, page)), contents: renderHtml(report, name) }]);
  return page;
}
