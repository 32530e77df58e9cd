// Large programs that live in a folder of their own. The folder is hardened whole, and the copy is mounted in its place.
import { copyFileSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { hardenedTree } from './hardened-copies.js';
import type { Command } from './measure.js';
import { fixture } from './settings.js';

export interface Product {
  readonly name: string;
  readonly packages: string;
  readonly home: string;
  /** Writes the input into a folder, and returns the command for a run in that folder. */
  readonly prepare: (folder: string) => string[];
  readonly outputFile?: string;
}

const JVM = '/usr/lib/jvm/java-17-openjdk-amd64';
const SHEET_ROWS = 20_000;

export const PRODUCTS: readonly Product[] = [
  {
    name: 'chromium',
    packages: 'chromium fonts-dejavu-core',
    home: '/usr/lib/chromium',
    prepare(folder) {
      copyFileSync(fixture('layout.html'), join(folder, 'page.html'));
      // In the namespace it seems to run as root, which its sandbox refuses.
      const flags = ['--headless', '--no-sandbox', '--disable-gpu', '--disable-quic', '--no-first-run'];
      const offline = ['--disable-background-networking', '--disable-component-update', '--disable-sync'];
      const page = ['--user-data-dir=profile', '--dump-dom', `file://${folder}/page.html`];
      return ['/usr/lib/chromium/chromium', ...flags, ...offline, ...page];
    },
  },
  {
    name: 'libreoffice',
    packages: 'libreoffice-calc',
    home: '/usr/lib/libreoffice',
    prepare(folder) {
      const rows = Array.from({ length: SHEET_ROWS }, (_, row) => `${row},=A${row + 1}*3,=TEXT(B${row + 1};"0.0")\n`);
      writeFileSync(join(folder, 'sheet.csv'), rows.join(''));
      const settings = [`-env:UserInstallation=file://${folder}/profile`, '--headless'];
      return [
        '/usr/lib/libreoffice/program/soffice',
        ...settings,
        '--convert-to',
        'csv',
        '--outdir',
        'out',
        'sheet.csv',
      ];
    },
    outputFile: 'out/sheet.csv',
  },
  {
    name: 'java',
    packages: 'openjdk-17-jdk-headless',
    home: JVM,
    prepare: () => [`${JVM}/bin/java`, fixture('Words.java')],
  },
];

const MOUNT_AND_RUN = 'mount --bind "$1" "$2" && shift 2 && exec "$@"';

/** The original and the hardened command, each in a namespace with no network; and the files that were hardened. */
export async function installProduct(
  { home, packages, prepare }: Product,
  folder: string,
): Promise<{ commands: Command[]; files: [original: string, hardened: string][] }> {
  if (!existsSync(home)) throw new Error(`${home} is missing: install ${packages}`);
  const [copy, words] = [await hardenedTree(home), prepare(folder)];
  const inNamespace = ['unshare', '--map-root-user', '--mount', '--net', 'sh', '-c', MOUNT_AND_RUN, 'sh'];
  const files = readdirSync(copy, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => join(parentPath, name));
  return {
    commands: [home, copy].map((source) => ({ words: [...inNamespace, source, home, ...words], cwd: folder })),
    files: files.map((file) => [home + file.slice(copy.length), file]),
  };
}
