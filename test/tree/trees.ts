// What the tests of trees share.
import fs from 'node:fs';
import { dirname } from 'node:path';
import { check, inspect } from '../../src/index.js';
import { buildTill, workspace } from '../cli/command.js';

/** A workspace whose folder `root` has a copy of the program under each name. */
export async function treeWith(...names: string[]) {
  const space = await workspace();
  fs.mkdirSync(space.at('root'));
  for (const name of names) {
    fs.mkdirSync(dirname(space.at(`root/${name}`)), { recursive: true });
    fs.copyFileSync(await buildTill(), space.at(`root/${name}`));
  }
  const prepare = async (script: string) => {
    const { status, stdout, stderr } = await space.shell(`set -e; ${script}`);
    if (status !== 0) throw new Error(`${script}: ${stderr}`);
    return stdout;
  };
  return { ...space, prepare, snapshot: () => prepare("find root -type f -printf '%p %i %n %T@\\n' | sort") };
}

export function stateOf(path: string | Buffer) {
  return check(fs.readFileSync(path));
}

export const INTACT = { status: 'intact' };
export const UNHARDENED = { status: 'not-hardened' };

/** Whether the file is hardened, and DWARF decided its checks. */
export async function usedDwarf(path: string): Promise<boolean> {
  const { hardened } = await inspect(fs.readFileSync(path));
  return !!hardened?.sites.some(({ evidence }) => evidence === 'dwarf');
}
