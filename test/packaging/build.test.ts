import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { ROOT } from '../../scripts/support/commands.js';
import { loadProgram, runtimeProgram, storeProgram } from '../../src/runtime/program.js';
import { boundedDemangler } from '../../src/support/demangle.js';
import type { PrebuiltName } from '../../src/support/prebuilt.js';

const built = (name: PrebuiltName): Buffer => readFileSync(join(ROOT, 'dist/prebuilt', name));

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
