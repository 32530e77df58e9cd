import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { ROOT, succeed } from '../../scripts/support/commands.js';
import { loadProgram, runtimeProgram, storeProgram } from '../../src/runtime/program.js';
import { boundedDemangler } from '../../src/support/demangle.js';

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

test('V8 accepts the bytecode of the bundle', async (t) => {
  const probe = `const cachedData = fs.readFileSync('bundle.bytecode');
    new vm.Script(fs.readFileSync('bundle.js', 'utf8'), { cachedData }).cachedDataRejected`;
  const options = { cwd: join(ROOT, 'dist/prebuilt'), env: { NODE_OPTIONS: '' } };
  t.is(await succeed([process.execPath, '--print', probe], options), 'false\n');
});

test('every dependency has its notice beside the bundle, except the two that stay out of it', (t) => {
  const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const notices = built('NOTICES')
    .toString()
    .split(/^==== /m);
  const hasNotice = (name: string): boolean =>
    notices.some((notice) => notice.startsWith(`${name} `) && notice.includes('Copyright'));
  t.deepEqual(
    Object.keys(dependencies).filter((name) => !hasNotice(name)),
    ['capstone-wasm', 'keystone-wasm'],
  );
  t.false(built('bundle.js').includes('KS_ERR_'));
});
