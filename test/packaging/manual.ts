import fs from 'node:fs';
import { join } from 'node:path';
import { COMMAND } from '../cli/command.js';
import { ROOT } from '../support/process.js';

/** The first block in this language on a page of the manual. */
export function recipe(page: string, language: string): string {
  return fs
    .readFileSync(join(ROOT, 'docs', page), 'utf8')
    .split(`\`\`\`${language}\n`)[1]
    .split('```')[0];
}

/** Puts `vtv-rewrite` in the folder, and returns a PATH that has it. */
export function installCommand(folder: string): string {
  fs.writeFileSync(join(folder, 'vtv-rewrite'), `#!/bin/sh\nexec '${COMMAND.join("' '")}' "$@"\n`, { mode: 0o755 });
  return `${folder}:${process.env.PATH}`;
}
