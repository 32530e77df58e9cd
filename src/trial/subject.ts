// One file or tree that is on trial, from the locking of its folder to its release.
import { existsSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { concerning } from '../files/errors.js';
import { areReplacementsInPlace, giveUpOriginals, restoreOriginals } from '../files/originals.js';
import { findDestination, writeFiles } from '../files/output.js';
import { canonical, native } from '../files/paths.js';
import { TrialFolder, trialFolderOf } from '../files/trial-folders.js';
import type { TreeFindings } from '../report/tree/model.js';
import { checkRegular } from '../support/file-source.js';
import type { HardenTreeOptions } from '../tree/model.js';
import { hardenForTrial, prepareReportFolder } from '../tree/tree.js';
import type { TrialTarget } from './model.js';

export class Subject {
  private constructor(
    private readonly target: TrialTarget,
    private readonly isTree: boolean,
    readonly folder: TrialFolder,
  ) {}

  /** The report's place is sought first, so that a mistyped folder is noticed before a long run. */
  static async claim(target: TrialTarget): Promise<Subject> {
    const { path, report } = target;
    const stats = await concerning(path, () => statSync(native(path)));
    const isTree = stats.isDirectory();
    if (!isTree) await concerning(path, () => checkRegular(stats));
    if (report !== undefined)
      await (isTree ? concerning(report, () => prepareReportFolder(report, path)) : findDestination(report));
    const folder = await concerning(path, () => new TrialFolder(trialFolderOf(path, isTree ? 'tree' : 'file')));
    return new Subject(target, isTree, folder);
  }

  /** Sets each original aside before replacing it. The reports wait in the trial's folder until they are published. */
  harden(options: HardenTreeOptions, debugFile: string | undefined): Promise<TreeFindings> {
    const report = options.record || this.target.report === undefined ? undefined : this.reports;
    const scope = { folder: this.folder.path, ...(!this.isTree && { file: { debugFile } }) };
    return hardenForTrial(this.target.path, { ...options, report }, scope);
  }

  /** Returns a line for each file that the command has changed. */
  restore(): string[] {
    if (existsSync(native(this.folder.path))) return restoreOriginals(this.folder.path);
    return [`${this.target.path}: the originals cannot be put back, as ${this.folder.path} was removed with them`];
  }

  isAsHardened(): boolean {
    return existsSync(native(this.folder.path)) && areReplacementsInPlace(this.folder.path);
  }

  async publishReports({ root, files }: TreeFindings): Promise<void> {
    const { report } = this.target;
    if (report === undefined) return;
    for (const path of files.flatMap((file) => [file.path, ...file.otherNames])) {
      const name = `${relative(root, path)}.json`;
      const source = native(join(this.reports, name));
      if (!existsSync(source)) continue;
      const place = this.isTree ? join(report, name) : report;
      await concerning(place, () => mkdirSync(native(dirname(place)), { recursive: true }));
      await writeFiles([{ destination: await findDestination(place), contents: readFileSync(source) }]);
    }
  }

  commit(): void {
    giveUpOriginals(this.folder.path);
  }

  private get reports(): string {
    return join(this.folder.path, 'reports');
  }
}

/** Leaves out a target that repeats another, or lies inside another. */
export function distinctTargets(targets: readonly TrialTarget[]): TrialTarget[] {
  const paths = targets.map(({ path }) => join(canonical(path), '/'));
  const isCovered = (index: number): boolean =>
    paths.some((other, at) => (other === paths[index] ? at < index : paths[index].startsWith(other)));
  return targets.filter((_, index) => !isCovered(index));
}
