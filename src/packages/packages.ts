// Hardens, checks or inspects the programs and libraries in an OCI image, a Debian package or a wheel.
import { stat } from 'node:fs/promises';
import { describeError } from '../files/errors.js';
import { native } from '../files/paths.js';
import type { TreeFindings } from '../report/tree/model.js';
import { objectToTree } from '../rollout/gate.js';
import { InputError } from '../support/errors.js';
import { archiveKindAt, type PackageKind } from '../tree/archives.js';
import type { CheckTreeOptions, InspectTreeOptions, TreeOptions } from '../tree/model.js';
import { checkLooseFiles, hardenTree, inspectTree } from '../tree/tree.js';
import { walk } from '../tree/walk.js';
import { openDeb } from './deb.js';
import { openImage } from './image/image.js';
import { Layout } from './image/layout.js';
import { type HardenPackageOptions, NotAPackage, type Package, type PackageFindings } from './model.js';
import { findFileOutput, findFolderOutput } from './outputs.js';
import { wholeFile } from './pieces.js';
import { Stage } from './stage.js';
import { openWheel } from './wheel.js';
import { WorkFolder } from './work-folder.js';

const ADAPTERS: Readonly<Record<PackageKind, (path: string, work: WorkFolder) => Promise<Package>>> = {
  deb: async (path, work) => openDeb(await wholeFile(path), work),
  wheel: async (path, work) => openWheel(await wholeFile(path), work),
  tar: async (path, work) => openImage(await Layout.inTar(await wholeFile(path), work), work),
  layout: (path, work) => openImage(Layout.inFolder(path, work), work),
};

/** If any file in it has a `problem`, nothing is written. Throws `InputError` if it cannot be read or written. */
export function hardenPackage(path: string, allOptions: HardenPackageOptions = {}): Promise<PackageFindings> {
  const { output: outputPath = path, ...options } = allOptions;
  return naming(path, options, async () => {
    const findOutput = (await kindOf(path)) === 'layout' ? findFolderOutput : findFileOutput;
    const output = options.dryRun ? undefined : await findOutput(path, outputPath, options.signal);
    return opened(path, options, async (stage, contents) => {
      const tree = await stage.run(hardenTree, options);
      const changes = await stage.changes(tree);
      if (!output || tree.files.some(({ problem }) => problem) || (output.isInPlace && changes.size === 0))
        return { ...tree, isWritten: false };
      const repacked = changes.size > 0 ? await contents.repack(changes) : undefined;
      const voided = (repacked?.warnings ?? []).map((warning) => `${path}: ${warning}`);
      const losses = await output.write(repacked?.contents);
      return { ...tree, warnings: [...tree.warnings, ...voided, ...losses], isWritten: true };
    });
  });
}

/** The release gate, by the rules for a tree. */
export function checkPackage(path: string, options: CheckTreeOptions = {}): Promise<TreeFindings> {
  return naming(path, options, () => opened(path, options, (stage) => stage.run(checkLooseFiles, options))).then(
    judged,
  );
}

export function inspectPackage(path: string, options: InspectTreeOptions = {}): Promise<TreeFindings> {
  return naming(path, options, () => opened(path, options, (stage) => stage.run(inspectTree, options)));
}

/** Adds the gate's verdict on the whole, once all its files are known. */
export function judged(tree: TreeFindings): TreeFindings {
  const problem = objectToTree(tree);
  return problem ? { ...tree, problem } : tree;
}

async function opened<T>(
  path: string,
  { signal }: TreeOptions,
  job: (stage: Stage, contents: Package) => Promise<T>,
): Promise<T> {
  const kind = await kindOf(path);
  const files = kind === 'layout' ? walk(path, () => undefined) : [await wholeFile(path)];
  const packedSize = files.reduce((sum, { size }) => sum + size, 0);
  return WorkFolder.use(packedSize, signal, async (work) => {
    const contents = await ADAPTERS[kind](path, work);
    return job(new Stage(path.replace(/\/+$/, ''), contents, work), contents);
  });
}

async function kindOf(path: string): Promise<PackageKind> {
  await stat(native(path));
  const kind = archiveKindAt(path);
  if (kind === undefined || kind === 'other') throw new NotAPackage('no OCI image, Debian package or wheel');
  return kind;
}

/** Every failure names the package, as those of a tree name its folder. */
async function naming<T>(path: string, { signal }: TreeOptions, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    signal?.throwIfAborted();
    const problem = describeError(error);
    throw new InputError(problem.startsWith(`${path}: `) ? problem : `${path}: ${problem}`, { cause: error });
  }
}
