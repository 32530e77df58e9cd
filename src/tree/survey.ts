// Finds a tree's programs, and the debug files in it that may be theirs.
import { statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { describeError } from '../files/errors.js';
import { canonical, native } from '../files/paths.js';
import { isTemporary, settleTemporary } from '../files/temporaries.js';
import { describeUnfinishedTrial, trialFolderIn, trialsCovering, undoKilledTrial } from '../files/trial-folders.js';
import type { FileFindings } from '../report/tree/model.js';
import { append, unique } from '../support/collections.js';
import { archiveKindOfFile, LAYOUT_MARKER } from './archives.js';
import { type Glance, glanceAt } from './glance.js';
import type { Program } from './model.js';
import { type Entry, hasVanished, walk } from './walk.js';

export interface Survey {
  readonly programs: readonly Program[];
  /** How many regular files are no x86-64 program or library. */
  readonly otherFiles: number;
  /** The paths of the archives among those, and of the OCI layouts that they make up. */
  readonly archives: readonly string[];
  /** The files and folders that could not be read, and so may hide a program. */
  readonly failures: readonly FileFindings[];
  /** Of the killed trials that were undone. */
  readonly warnings: readonly string[];
}

interface Linked extends Glance {
  readonly names: readonly string[];
}

/** `isTidying` first finishes or removes what a killed run left. `ownTrial` is the folder of the trial that asks. */
export function survey(root: string, isTidying: boolean, ownTrial?: string): Survey {
  const failures: FileFindings[] = [];
  const noteFailure = (name: string, error: unknown): void =>
    void failures.push(failureOf(root, [name], describeError(error)));
  let entries = walk(root, noteFailure);
  const trials = unique([...trialsCovering(root), ...trialsAmong(root, entries)]).filter((each) => each !== ownTrial);
  const warnings = isTidying ? trials.flatMap(undoKilledTrial) : [];
  if (!isTidying) failures.push(...trials.map((folder) => failureOf(root, [''], describeUnfinishedTrial(folder))));
  if (isTidying && trials.length > 0) entries = walk(root, () => undefined);
  if (isTidying && tidy(root, entries, noteFailure)) entries = walk(root, () => undefined);
  const files = new Map<string, Entry[]>();
  for (const entry of entries)
    if (!isLeftOver(entry) && !trialFolderIn(entry.name)) append(files, entry.identity, entry);

  const linked: Linked[] = [];
  const layouts = entries.filter(({ name }) => basename(name) === LAYOUT_MARKER).map(({ name }) => dirname(name));
  const isBlob = (name: string): boolean => layouts.some((layout) => name.startsWith(join(layout, 'blobs/')));
  const archives = layouts.map((layout) => join(root, layout));
  let otherFiles = 0;
  for (const links of files.values()) {
    const [{ name, size }] = links;
    try {
      const glance = glanceAt(join(root, name), size);
      if (glance) linked.push({ ...glance, names: links.map((link) => link.name) });
      if (!glance?.hasCode) otherFiles += links.length;
      if (!glance && !isBlob(name) && archiveKindOfFile(join(root, name))) archives.push(join(root, name));
    } catch (error) {
      if (!hasVanished(error)) noteFailure(name, error);
    }
  }
  return { programs: withDebugFiles(root, linked), otherFiles, archives: archives.sort(), failures, warnings };
}

/** As a tree of one file, for a trial. A worker judges what kind of file it is. */
export function surveyFile(root: string, name: string, ownTrial: string): Survey {
  const path = join(root, name);
  const warnings = trialsCovering(path).flatMap((folder) => (folder === ownTrial ? [] : undoKilledTrial(folder)));
  const { size } = statSync(native(path));
  const { loadedSize = size, dwarfSize = 0 } = glanceAt(path, size) ?? {};
  const programs = [{ names: [name], debugFiles: [], loadedSize, dwarfSize }];
  return { programs, otherFiles: 0, archives: [], failures: [], warnings };
}

function trialsAmong(root: string, entries: readonly Entry[]): string[] {
  return unique(entries.flatMap(({ name }) => trialFolderIn(name) ?? [])).map((name) => join(canonical(root), name));
}

/** Returns whether there was anything to do. */
export function tidy(
  root: string,
  entries: readonly Entry[],
  onFailure: (name: string, error: unknown) => void,
): boolean {
  const inUse = new Set(entries.filter((entry) => !isLeftOver(entry)).map(({ identity }) => identity));
  const leftOvers = entries.filter(isLeftOver);
  for (const { name, identity } of leftOvers) {
    try {
      settleTemporary(join(root, name), inUse.has(identity));
    } catch (error) {
      onFailure(name, error);
    }
  }
  return leftOvers.length > 0;
}

export function failureOf(root: string, names: readonly string[], problem: string): FileFindings {
  const [path, ...otherNames] = names.map((name) => join(root, name));
  return { path, otherNames, status: 'failed', problem, warnings: [] };
}

function isLeftOver({ name }: Entry): boolean {
  return isTemporary(basename(name));
}

/** By build id or by the name in `.gnu_debuglink`, wherever they lie. A worker checks that one belongs before using it. */
function withDebugFiles(root: string, linked: readonly Linked[]): Program[] {
  const [byBuildId, byName] = [new Map<string | undefined, Linked[]>(), new Map<string, Linked[]>()];
  // Debug-only files come first, as they are not being replaced meanwhile. Those with only symbols come last.
  const rankOf = ({ hasCode, dwarfSize }: Linked): number => (dwarfSize > 0 ? +hasCode : 2);
  const debugOrUnstripped = linked.filter(({ hasCode, dwarfSize }) => dwarfSize > 0 || !hasCode);
  for (const file of debugOrUnstripped.sort((a, b) => rankOf(a) - rankOf(b))) {
    append(byBuildId, file.buildId, file);
    if (!file.hasCode) for (const name of file.names) append(byName, basename(name), file);
  }
  return linked
    .filter(({ hasCode }) => hasCode)
    .map(({ names, loadedSize, dwarfSize, buildId, debugLink = '' }) => {
      const candidates =
        dwarfSize > 0 ? [] : ((buildId ? byBuildId.get(buildId) : byName.get(basename(debugLink))) ?? []);
      const debugFiles = candidates.map((file) => join(root, file.names[0]));
      return { names, debugFiles, loadedSize, dwarfSize: candidates.at(0)?.dwarfSize ?? dwarfSize };
    });
}
