// The licences of the packages that the build copies code from require their notices to go with each copy.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export function noticesOf(packageFolders: readonly string[]): string {
  return packageFolders
    .map((folder) => {
      const { name, version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
      return `==== ${name} ${version} ====\n\n${licenceIn(folder).trim()}\n`;
    })
    .join('\n');
}

function licenceIn(folder: string): string {
  const read = (name: string): string => readFileSync(join(folder, name), 'utf8');
  const files = readdirSync(folder).filter((name) => /^licen[cs]e/i.test(name));
  if (files.length > 0) return files.map(read).join('\n');
  const section = /^#+ licen[cs]e$(.*)/ims.exec(read('README.md'));
  if (!section) throw new Error(`${folder} has no licence notice, so it cannot be bundled`);
  return section[1];
}
