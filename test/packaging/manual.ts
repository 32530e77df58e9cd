import fs from 'node:fs';
import { join } from 'node:path';
import { COMMAND } from '../cli/command.js';
import { ROOT } from '../support/process.js';

export function manual(page: string): string {
  return fs.readFileSync(join(ROOT, 'docs', page), 'utf8');
}

/** The first block of code under this heading of the page on builds. */
export function recipe(heading: string): string {
  return new RegExp(`^#+ ${heading}$.*?^\`\`\`\\w+\n(.*?)^\`\`\``, 'ms').exec(manual('builds.md'))![1];
}

/** Puts `vtv-rewrite` in the folder, and returns a PATH that has it. */
export function installCommand(folder: string): string {
  fs.writeFileSync(join(folder, 'vtv-rewrite'), `#!/bin/sh\nexec '${COMMAND.join("' '")}' "$@"\n`, { mode: 0o755 });
  return `${folder}:${process.env.PATH}`;
}
