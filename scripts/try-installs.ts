// Installs the package outside the checkout, as a user would, and hardens a program and a wheel with it. It needs the npm registry.
// The tarball holds the working tree; the git URL gives the last commit.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT, run, runScript, succeed } from './support/commands.js';
import { inScratchFolder } from './support/folders.js';

const SOURCES = ['shop.cc', 'till.cc'].map((name) => join(ROOT, 'fixtures/rollout', name));

/** Compiled strictly against the installed declarations, and then run. */
const CONSUMER = `
import { existsSync, readFileSync } from 'node:fs';
import { check, type CheckResult } from 'vtv-rewrite';

const result: CheckResult = check(readFileSync('a.out'));
const shipped = ['report.schema.json', 'cmake/VtvHarden.cmake'].map((name) => import.meta.resolve('vtv-rewrite/' + name));
console.log(result.status, shipped.every((url) => existsSync(new URL(url))));
`;

async function pack(folder: string): Promise<string> {
  const name = await succeed(['npm', 'pack', '--silent', '--pack-destination', folder], { cwd: ROOT });
  return join(folder, name.trim().split('\n').at(-1)!);
}

function rowOfProgram(folder: string): string {
  const bytes = readFileSync(join(folder, 'till'));
  return `till,sha256=${createHash('sha256').update(bytes).digest('base64url')},${bytes.length}\n`;
}

/** The archive libraries are not in the bundle, so this shows that an install has them. */
async function tryWheel(cwd: string, npx: (...words: string[]) => Promise<string>): Promise<void> {
  const [packed, unpacked, wheel] = ['packed', 'unpacked', 'till-1-py3-none-linux_x86_64.whl'].map((name) =>
    join(cwd, name),
  );
  const record = 'till-1.dist-info/RECORD';
  mkdirSync(join(packed, dirname(record)), { recursive: true });
  copyFileSync(join(cwd, 'a.out'), join(packed, 'till'));
  writeFileSync(join(packed, record), `${rowOfProgram(packed)}${record},,\n`);
  await succeed(['zip', '-qr', wheel, '.'], { cwd: packed });
  await npx(wheel);
  await succeed(['unzip', '-q', wheel, '-d', unpacked]);
  assert.ok(readFileSync(join(unpacked, record), 'utf8').startsWith(rowOfProgram(unpacked)));
  assert.equal((await run(['./till', 'bad-pay'], { cwd: unpacked })).ending, 'SIGABRT');
}

async function tryInstall(cwd: string, source: string): Promise<void> {
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{ "private": true, "type": "module" }\n');
  await succeed(['npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', source], { cwd });

  await succeed(['g++', '-O1', '-g', ...SOURCES], { cwd });
  assert.equal(await succeed(['./a.out', 'bad-pay'], { cwd }), 'paid by vault\n');
  // --no keeps npx from fetching a package of this name if the install has left no command.
  const npx = (...words: string[]) => succeed(['npx', '--no', '--', 'vtv-rewrite', ...words], { cwd });
  assert.match(await npx('inspect', 'a.out', '--format', 'html'), /shop::Payment/);
  await tryWheel(cwd, npx);
  await npx('a.out');
  assert.equal(await succeed(['./a.out', 'pay'], { cwd }), 'paid by card\n');
  assert.equal((await run(['./a.out', 'bad-pay'], { cwd })).ending, 'SIGABRT');

  writeFileSync(join(cwd, 'consumer.ts'), CONSUMER);
  const types = ['--typeRoots', join(ROOT, 'node_modules/@types'), '--types', 'node'];
  await succeed([join(ROOT, 'node_modules/.bin/tsc'), '--strict', '--module', 'nodenext', ...types, 'consumer.ts'], {
    cwd,
  });
  assert.equal(await succeed([process.execPath, 'consumer.js'], { cwd }), 'intact true\n');
}

await runScript(() =>
  inScratchFolder(async (folder) => {
    await tryInstall(join(folder, 'from-tarball'), await pack(folder));
    console.log('installed from npm pack: works');
    await tryInstall(join(folder, 'from-git'), `git+${pathToFileURL(ROOT).href.replace(/\/$/, '')}`);
    console.log('installed from a git URL: works');
  }),
);
