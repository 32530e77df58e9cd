// Compiles each source twice: as it is, with GCC's own record of its calls, and with -fvtable-verify.
import { createReadStream, createWriteStream, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';
import { ROOT, succeed } from '../support/commands.js';
import { cachedFolder, digestOf } from '../support/folders.js';
import { labelBranches } from './branch-labels.js';
import { readClassDump, readVerifiedCalls, type VtvRecord } from './vtv-dumps.js';

export interface Unit {
  /** An object file in which every indirect branch has a label. */
  readonly object: string;
  readonly vtv: VtvRecord;
}

/** What is cached depends on how the compiler's output is read, too. */
const READERS = ['compile.ts', 'branch-labels.ts', 'vtv-dumps.ts'].map((name) =>
  readFileSync(join(ROOT, 'scripts', 'score', name)),
);

export async function compileUnit(source: string, flags: readonly string[]): Promise<Unit> {
  const compile = ['g++', ...flags, '-g', '-w', source];
  const name = digestOf(...compile);
  const version = digestOf(await succeed(['g++', '--version']), await succeed([...compile, '-E']), ...READERS);
  const folder = await cachedFolder(`score-${name}`, version, async (draft) => {
    console.error(`compiling ${source}`);
    const results = await Promise.allSettled([buildLabelledObject(compile, name, draft), recordVtv(compile, draft)]);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  });
  return { object: join(folder, 'unit.o'), vtv: JSON.parse(readFileSync(join(folder, 'vtv.json'), 'utf8')) };
}

async function buildLabelledObject(compile: readonly string[], unitName: string, folder: string): Promise<void> {
  const [annotated, labelled] = [join(folder, 'annotated.s'), join(folder, 'labelled.s')];
  await succeed([...compile, '-S', '-dP', '-o', annotated]);
  await pipeline(labelBranches(linesOf(annotated), unitName), createWriteStream(labelled, 'latin1'));
  await succeed(['g++', '-c', labelled, '-o', join(folder, 'unit.o')]);
  for (const path of [annotated, labelled]) rmSync(path);
}

/** A stock GCC compiles with this flag, though it has no library to link the result with. */
async function recordVtv(compile: readonly string[], folder: string): Promise<void> {
  const [assembly, calls, classes] = ['vtv.s', 'calls.dump', 'classes.dump'].map((name) => join(folder, name));
  const dumps = [`-fdump-tree-vtable-verify-lineno-asmname=${calls}`, `-fdump-lang-class=${classes}`];
  await succeed([...compile, '-fvtable-verify=std', '-S', '-o', assembly, ...dumps]);
  const record: VtvRecord = {
    calls: await readVerifiedCalls(linesOf(calls)),
    classes: await readClassDump(linesOf(classes)),
  };
  writeFileSync(join(folder, 'vtv.json'), JSON.stringify(record));
  for (const path of [assembly, calls, classes]) rmSync(path);
}

async function* linesOf(path: string): AsyncGenerator<string> {
  yield* createInterface({ input: createReadStream(path, 'latin1') });
}
