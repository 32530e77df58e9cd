// With -gsplit-dwarf the linked file has only a skeleton of each unit: its addresses and lines, the name of the .dwo file
// that holds the rest, and an id. A split unit is used only if it has that id, since types from another build would make
// correct calls fail their checks.
import { realpathSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import type { ElfFile } from '../../elf/file.js';
import { unique } from '../../support/collections.js';
import { AT } from '../format/constants.js';
import { type DebugFile, folderOf, isFile, readElf, type SearchOptions } from '../files/debug-files.js';
import type { Diagnostics } from '../diagnostics.js';
import { type Source, sourceOfFile } from '../format/source.js';
import type { UnitSet } from '../format/unit-set.js';
import type { Unit } from '../format/unit.js';
import { Package } from './package.js';

/** Adds the split unit of each skeleton to the set, and the type units that come with them. */
export function joinSplitUnits(
  set: UnitSet,
  debugFile: DebugFile,
  options: SearchOptions,
  diagnostics: Diagnostics,
): void {
  const waiting = new Map<bigint, Unit>();
  for (const unit of set.units) {
    const id = diagnostics.attempt(undefined, () => (!unit.exported && unit.isSkeleton ? unit.splitId : undefined));
    if (id !== undefined) waiting.set(id, unit);
  }
  const total = waiting.size;
  if (total === 0) return;
  const paths = unique([options.path, debugFile.path].filter((path) => path !== undefined));
  const joiner = new Joiner(set, waiting, diagnostics);
  const found = diagnostics.attempt(undefined, () => {
    const file = debugFile.package ?? findPackage(paths);
    return file && new Package(file, diagnostics, set.pages);
  });
  // What the package lacks has been compiled since it was made, so those files' types come first.
  for (const [id, skeleton] of waiting) {
    if (!found?.compilationUnits.has(id)) diagnostics.attempt(undefined, () => joiner.seek(skeleton, paths));
  }
  if (found) diagnostics.attempt(undefined, () => joiner.addPackage(found));

  const [missing] = waiting.values();
  if (waiting.size === 0) return;
  const name = diagnostics.attempt('', () => splitNameOf(missing));
  diagnostics.warn(
    `the split DWARF of ${waiting.size} of ${total} units, such as ${name}, is missing or from another build; their types are ignored`,
  );
}

function findPackage(paths: readonly string[]): ElfFile | undefined {
  const real = paths.filter(isFile).map((path) => realpathSync(path));
  const place = [...paths, ...real]
    .flatMap((path) => [`${path}.dwp`, `${path.replace(/\.debug$/, '')}.dwp`])
    .find(isFile);
  return place === undefined ? undefined : readElf(place);
}

function splitNameOf({ root }: Unit): string {
  return root.string(AT.dwo_name) ?? root.string(AT.GNU_dwo_name) ?? '';
}

class Joiner {
  private readonly opened = new Set<string>();

  constructor(
    private readonly set: UnitSet,
    /** By id, the skeletons that have no split unit yet. */
    private readonly waiting: Map<bigint, Unit>,
    private readonly diagnostics: Diagnostics,
  ) {}

  /** Looks where the compiler wrote the file, and then beside `paths`, in case the build folder has moved. */
  seek(skeleton: Unit, paths: readonly string[]): void {
    const name = splitNameOf(skeleton);
    const workingDirectory = skeleton.root.string(AT.comp_dir) ?? '';
    const beside = paths
      .map(folderOf)
      .flatMap((folder) => [
        resolve(folder, workingDirectory, name),
        resolve(folder, name),
        resolve(folder, basename(name)),
      ]);
    for (const place of [resolve(workingDirectory, name), ...beside]) {
      if (skeleton.split || !isFile(place)) continue;
      const path = realpathSync(place);
      if (this.opened.has(path)) continue;
      this.opened.add(path);
      this.diagnostics.attempt(undefined, () => this.addFile(readElf(path, { isOneOfMany: true })));
    }
  }

  addPackage({ compilationUnits, typeUnits }: Package): void {
    const before = this.waiting.size;
    const addShare = (source: Source): void => {
      for (const name of ['info', 'types']) this.set.add(source, source.sections.named(name), { accept: this.claim });
    };
    for (const [id, source] of compilationUnits) if (this.waiting.has(id)) addShare(source);
    if (this.waiting.size < before) typeUnits.forEach(addShare);
  }

  /** GCC gives each type unit a section of its own. */
  private addFile(file: ElfFile): void {
    const source = sourceOfFile(file, this.diagnostics, this.set.pages, '.dwo');
    const sections = ['info', 'types'].flatMap((name) => source.sections.allNamed(name));
    const before = this.waiting.size;
    for (const section of sections)
      this.set.add(source, section, { isWhole: true, accept: (unit) => !unit.exported && this.claim(unit) });
    if (this.waiting.size === before) return;
    for (const section of sections)
      this.set.add(source, section, { accept: (unit) => unit.exported !== undefined && this.claim(unit) });
  }

  /** Whether a unit is one that is still needed. */
  private readonly claim = (unit: Unit): boolean => {
    if (unit.exported) return !this.set.hasType(unit.exported.signature);
    const id = unit.splitId;
    const skeleton = id === undefined ? undefined : this.waiting.get(id);
    if (!skeleton) return false;
    this.waiting.delete(id!);
    [skeleton.split, unit.skeleton] = [unit, skeleton];
    return true;
  };
}
