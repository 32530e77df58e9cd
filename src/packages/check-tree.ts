// The release gate for a folder, and for the packages in it.
import { describeError } from '../files/errors.js';
import type { FileFindings, TreeFindings } from '../report/tree/model.js';
import { isPackage } from '../tree/archives.js';
import type { CheckTreeOptions } from '../tree/model.js';
import { checkLooseFiles } from '../tree/tree.js';
import { NotAPackage } from './model.js';
import { checkPackage, judged } from './packages.js';

/** The tree passes if neither it nor any of its files has a `problem`. */
export async function checkTree(folder: string, options: CheckTreeOptions = {}): Promise<TreeFindings> {
  const { archives: found = [], ...tree } = await checkLooseFiles(folder, options);
  let { files, otherFiles, warnings } = tree;
  let archives: readonly string[] = [];
  for (const path of found) {
    const inner = isPackage(path) ? await lookInto(path, options) : undefined;
    archives = archives.concat(inner ? (inner.archives ?? []) : path);
    files = files.concat(inner?.files ?? []);
    otherFiles += inner?.otherFiles ?? 0;
    warnings = warnings.concat(inner?.warnings ?? []);
  }
  files = files.toSorted((a, b) => (a.path < b.path ? -1 : 1));
  return judged({ ...tree, files, otherFiles, ...(archives.length > 0 && { archives }), warnings });
}

/** Undefined for a tar archive that is no image. A package that cannot be read fails, as it may hold anything. */
async function lookInto(path: string, options: CheckTreeOptions): Promise<Partial<TreeFindings> | undefined> {
  try {
    return await checkPackage(path, options);
  } catch (error) {
    options.signal?.throwIfAborted();
    const cause = (error as Error).cause ?? error;
    if (cause instanceof NotAPackage) return undefined;
    const file: FileFindings = { path, otherNames: [], status: 'failed', problem: describeError(cause), warnings: [] };
    options.onFile?.(file);
    return { files: [file] };
  }
}
