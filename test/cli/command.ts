// What the tests of the command share. They run the built command, as a user would.
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, run, scratchFolder } from '../support/process.js';
import { compile, fixture } from '../support/programs.js';

export const COMMAND = [process.execPath, join(ROOT, 'dist/cli/main.js')];
export const SHOP = fixture('rollout/shop.cc');
export const TILL = fixture('rollout/till.cc');
export const IS_ROOT = process.geteuid() === 0;
export const AS_NOBODY = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];

let till: Promise<string> | undefined;

/** A program with two virtual calls, with DWARF. It is built once, so copy it before changing it. */
export function buildTill(): Promise<string> {
  return (till ??= compile(['-O1', '-g', SHOP, TILL], { name: 'till' }));
}

/** A new folder with a copy of the program under each name, and the command running in it. */
export async function workspace(...names: string[]) {
  const cwd = scratchFolder();
  for (const name of names) copyFileSync(await buildTill(), join(cwd, name));
  return {
    cwd,
    at: (name: string) => join(cwd, name),
    vtv: (...words: string[]) => run([...COMMAND, ...words], { cwd }),
    /** In the script, "$@" is the command. */
    shell: (script: string) => run(['bash', '-c', script, 'bash', ...COMMAND], { cwd }),
  };
}
