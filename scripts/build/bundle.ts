// Joins the command and its workers into one script. Finding, linking and compiling some three hundred modules would
// otherwise take several times as long as hardening a small file.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { join, relative } from 'node:path';
import { build, buildSync, type Plugin } from 'esbuild';
import { ROOT } from '../support/commands.js';
import { nodeIdentity } from './node-identity.js';

/** A module that a process or a thread starts with, as its path below src/ or dist/ less the ending. */
export type Entry = 'cli/main' | `${string}/worker`;

export interface Bundle {
  /** An expression: a function of the URL of dist/ and of an entry, which runs that entry. */
  readonly script: string;
  /** The folders of the packages that have code in it. */
  readonly packages: readonly string[];
}

const SOURCES = join(ROOT, 'src');

/** yargs lays out its help at every start. That is all ASCII, and this package's tables of Unicode are slow to load. */
const STRING_WIDTH = 'export default (text) => text.length;';

export function findEntries(): Entry[] {
  const folders = readdirSync(SOURCES).filter((folder) => existsSync(join(SOURCES, folder, 'worker.ts')));
  return ['cli/main', ...folders.map((folder): Entry => `${folder}/worker`)];
}

/** `replaced` has JavaScript to take the place of some sources, by their paths below src/ less the ending. */
export async function bundle(entries: readonly Entry[], replaced: Readonly<Record<string, string>>): Promise<Bundle> {
  const choices = entries.map((entry) => `if (bundleEntry === '${entry}') await import('./${entry}.js');`);
  const { outputFiles, metafile } = await build({
    stdin: { contents: choices.join('\n'), resolveDir: SOURCES },
    absWorkingDir: ROOT,
    preserveSymlinks: true,
    bundle: true,
    // The only format with a top-level await. As nothing is left to import or export, it can be a function's body.
    format: 'esm',
    platform: 'node',
    target: 'node20',
    // What is left of it, once each module has its URL, serves yargs's configuration files.
    define: { 'import.meta': '{}' },
    // Names are kept, for stack traces and profiles.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    legalComments: 'none',
    metafile: true,
    write: false,
    plugins: [standIns, placesInDist(replaced)],
  });
  const folders = Object.keys(metafile.inputs).flatMap(
    (path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  );
  return {
    script: `(async (bundleDist, bundleEntry) => {'use strict';\n${outputFiles[0].text}})`,
    packages: [...new Set(folders)].sort().map((folder) => join(ROOT, folder)),
  };
}

export function launcherOf(entry: Entry): string {
  const { engines } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const constants = { ENTRY: entry, BUILT_BY: nodeIdentity(), ENGINES: engines.node };
  const { outputFiles } = buildSync({
    entryPoints: ['scripts/build/launcher.ts'],
    absWorkingDir: ROOT,
    bundle: true,
    format: 'esm',
    platform: 'node',
    define: Object.fromEntries(Object.entries(constants).map(([name, value]) => [name, JSON.stringify(value)])),
    write: false,
  });
  return `#!/usr/bin/env node\n${outputFiles[0].text}`;
}

/** A script cannot import. Node's own modules are fetched instead, each when the first module that needs it runs. */
const standIns: Plugin = {
  name: 'stand-ins',
  setup(builder) {
    builder.onResolve({ filter: /^[a-z]/ }, ({ path }) =>
      isBuiltin(path) || path === 'string-width'
        ? { path: path.replace(/^node:/, ''), namespace: 'stand-in' }
        : undefined,
    );
    builder.onLoad({ filter: /^/, namespace: 'stand-in' }, ({ path }) => ({
      contents: isBuiltin(path) ? builtinAsModule(path) : STRING_WIDTH,
    }));
  },
};

/** The exports that nothing imports drop out, so that the parts of Node behind them are never loaded. */
function builtinAsModule(name: string): string {
  const keys = Object.keys(process.getBuiltinModule(name)!).filter((key) => /^[a-z]\w*$/i.test(key));
  return [
    `const builtin = process.getBuiltinModule('node:${name}');`,
    'const member = (key) => builtin[key];',
    'export default builtin;',
    ...keys.map((key) => `const $${key} = /* @__PURE__ */ member('${key}'); export { $${key} as ${key} };`),
  ].join('\n');
}

/** Each module keeps the URL that it would have had by itself, as it finds other files from there. */
function placesInDist(replaced: Readonly<Record<string, string>>): Plugin {
  return {
    name: 'places-in-dist',
    setup(builder) {
      builder.onLoad({ filter: /\.(ts|m?js)$/, namespace: 'file' }, ({ path }) => {
        const place = relative(SOURCES, path);
        const source = replaced[place.replace(/\.ts$/, '')] ?? readFileSync(path, 'utf8');
        const url = `new URL(${JSON.stringify(place.replace(/\.ts$/, '.js'))}, bundleDist).href`;
        return { contents: source.replaceAll('import.meta.url', url), loader: 'default' };
      });
    },
  };
}
