// Hardens files with the built command, as a user would.
import { copyFileSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, succeed } from '../support/commands.js';
import { cachedFolder, digestOf } from '../support/folders.js';

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

/** Covers all that is shipped, as the assembly is read from outside dist/. */
const PRODUCT_DIGEST = digestOf(
  ...['dist', 'src/runtime/assembly'].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
      .map((name) => join(ROOT, folder, name))
      .filter((path) => statSync(path).isFile())
      .sort()
      .map((path) => readFileSync(path)),
  ),
);

const COMMAND = [process.execPath, join(ROOT, manifest.bin['vtv-rewrite'])];

export function rewriteCommand(input: string, output: string): string[] {
  return [...COMMAND, input, '-o', output];
}

/** The path of a hardened copy, made now unless the same build has hardened the same bytes before. */
export function hardenedCopy(input: string): Promise<string> {
  return cached(input, (output) => succeed(rewriteCommand(input, output)));
}

/** The same for a whole folder. */
export async function hardenedTree(input: string): Promise<string> {
  const version = digestOf(PRODUCT_DIGEST, await succeed(['find', input, '-printf', '%p %s %T@']));
  const entry = await cachedFolder(`tree-${digestOf(input)}`, version, async (folder) => {
    await succeed(['cp', '-a', input, join(folder, 'tree')]);
    await succeed([...COMMAND, '--recursive', join(folder, 'tree')]);
  });
  return join(entry, 'tree');
}

/** Saves `hardenedCopy` from repeating a rewrite that was made to be timed. */
export function rememberHardenedCopy(input: string, hardened: string): Promise<string> {
  return cached(input, async (output) => copyFileSync(hardened, output));
}

async function cached(input: string, write: (output: string) => Promise<unknown>): Promise<string> {
  const key = `hardened-${digestOf(readFileSync(input))}`;
  return join(await cachedFolder(key, PRODUCT_DIGEST, (folder) => write(join(folder, 'file'))), 'file');
}
