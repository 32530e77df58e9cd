// Lays a package's ELF files out as a tree, and says what the tree's code finds there in the package's own terms.
import { link, mkdir } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { describeError } from '../files/errors.js';
import { native } from '../files/paths.js';
import { trialFolderIn } from '../files/trial-folders.js';
import type { TreeFindings } from '../report/tree/model.js';
import { InputError } from '../support/errors.js';
import { LAYOUT_MARKER } from '../tree/archives.js';
import type { TreeOptions } from '../tree/model.js';
import type { Changes, Package, PackedFile } from './model.js';
import { type Extent, wholeFile } from './pieces.js';
import type { WorkFolder } from './work-folder.js';

export class Stage {
  private readonly root: string;

  /** `path` is the package's, as the user spelt it. */
  constructor(
    private readonly path: string,
    private readonly contents: Package,
    private readonly work: WorkFolder,
  ) {
    this.root = join(work.path, 'root');
  }

  /** Calls one of the tree's functions. */
  async run<Options extends TreeOptions>(
    action: (folder: string, options: Options) => Promise<TreeFindings>,
    options: Options,
  ): Promise<TreeFindings> {
    await this.layOut();
    const onFile: TreeOptions['onFile'] = (file) => options.onFile?.(this.respelt(file));
    const tree = await action(this.root, { ...options, onFile }).then(
      (findings) => this.respelt(findings),
      (error: unknown) => {
        throw error instanceof InputError ? new InputError(this.respelt(error.message)) : error;
      },
    );
    const others = [...this.contents.files].filter(([, { elf }]) => !elf);
    const archives = others
      .filter(([name, { isArchive }]) => isArchive || basename(name) === LAYOUT_MARKER)
      .map(([name]) => `${this.path}/${name}`);
    const warnings = (this.contents.warnings ?? []).map((warning) => `${this.path}: ${warning}`);
    return {
      ...tree,
      otherFiles: tree.otherFiles + others.length,
      ...(archives.length > 0 && { archives }),
      warnings: [...warnings, ...tree.warnings],
    };
  }

  /** What a run of `hardenTree` has changed. */
  async changes({ files }: TreeFindings): Promise<Changes> {
    const hardened = new Set(files.filter(({ status }) => status === 'hardened').map(({ path }) => path));
    const changes = new Map<PackedFile, Extent>();
    for (const [name, file] of this.contents.files)
      if (hardened.has(`${this.path}/${name}`)) changes.set(file, await wholeFile(join(this.root, name)));
    return changes;
  }

  /** Makes only folders, regular files and hard links, so that no path here can lead anywhere else. */
  private async layOut(): Promise<void> {
    await mkdir(this.root);
    const firstPaths = new Map<PackedFile, string | Buffer>();
    for (const [name, file] of this.contents.files) {
      if (trialFolderIn(name)) throw new InputError(`it was packed during a trial, and holds ${trialFolderIn(name)}`);
      if (!file.elf) continue;
      const [path, firstPath] = [native(join(this.root, name)), firstPaths.get(file)];
      try {
        await mkdir(native(dirname(join(this.root, name))), { recursive: true });
        await (firstPath ? link(firstPath, path) : this.work.copy(file.elf, path));
      } catch (error) {
        throw new InputError(`cannot unpack ${name} into ${this.work.path}: ${describeError(error)}`);
      }
      firstPaths.set(file, firstPath ?? path);
    }
  }

  /** The work folder's name means nothing to the user, and it can turn up in any message. */
  private respelt<T>(value: T): T {
    const respell = (_: string, each: unknown): unknown =>
      typeof each === 'string' ? each.replaceAll(this.root, () => this.path) : each;
    return JSON.parse(JSON.stringify(value), respell) as T;
  }
}
