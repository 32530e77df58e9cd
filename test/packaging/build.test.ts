import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { ROOT } from '../../scripts/support/commands.js';
import { loadProgram, runtimeProgram, storeProgram } from '../../src/runtime/program.js';
import { boundedDemangler } from '../../src/support/demangle.js';
import { COMMAND } from '../cli/command.js';
import { run, scratchFolder } from '../support/process.js';

const built = (name: string): Buffer => readFileSync(join(ROOT, 'dist/prebuilt', name));

test('what the build stored is what its sources give', (t) => {
  t.is(built('runtime.json').toString(), storeProgram());
  t.deepEqual(loadProgram(built('runtime.json').toString()), runtimeProgram());
  t.true(built('demangler.wasm').equals(boundedDemangler()));
});

test('a stored run time is used only while the assembly is unchanged', (t) => {
  const stored = { ...JSON.parse(storeProgram()), base64: Buffer.of(0xcc).toString('base64') };
  t.deepEqual(loadProgram(JSON.stringify(stored)).code, Buffer.of(0xcc));
  t.deepEqual(loadProgram(JSON.stringify({ ...stored, digest: 'of other sources' })), runtimeProgram());
});

/** Runs --version after `pretence`, which makes this Node pass for another. */
function versionAfter(pretence: string) {
  const hook = join(scratchFolder(), 'hook.cjs');
  const spy = `const vm = require('node:vm');
    vm.Script = class extends vm.Script {
      constructor(...given) { super(...given); console.log('bytecode:', this.cachedDataRejected === false); }
    };`;
  writeFileSync(hook, `${pretence};\n${spy}`);
  return run([...COMMAND, '--version'], { env: { NODE_OPTIONS: `--require=${hook}` } });
}

test('the bytecode is run by the Node that stored it, and by no other release or build', async (t) => {
  t.regex((await versionAfter('')).stdout, /^bytecode: true\n\d/);
  for (const pretence of [
    "Object.defineProperty(process, 'version', { value: 'v20.99.0' })",
    "process.execPath = '/bin/sh'",
  ]) {
    t.regex((await versionAfter(pretence)).stdout, /^bytecode: false\n\d/);
  }
});

test('a Node that is too old is told which are needed', async (t) => {
  const env = { NODE_OPTIONS: '--no-experimental-require-module' };
  const { status, stderr } = await run([...COMMAND, '--version'], { env });
  t.is(status, 1);
  t.regex(stderr, /^vtv-rewrite: error: it needs Node \^20\.19.*, and this is v\d.*\n$/);
});

test('every dependency has its notice beside the bundle, except those that stay out of it', (t) => {
  const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const notices = built('NOTICES')
    .toString()
    .split(/^==== /m);
  const hasNotice = (name: string): boolean =>
    notices.some((notice) => notice.startsWith(`${name} `) && notice.includes('Copyright'));
  t.deepEqual(
    Object.keys(dependencies).filter((name) => !hasNotice(name)),
    [
      '@zip.js/zip.js',
      'axios',
      'capstone-wasm',
      'http-proxy-agent',
      'https-proxy-agent',
      'keystone-wasm',
      'minizlib',
      'tar-stream',
      'xz-decompress',
    ],
  );
  t.false(built('bundle.js').includes('KS_ERR_'));
});
