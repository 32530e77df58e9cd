// The part of `npm run build` that follows tsc: it does once what would otherwise be done at each start. What it makes
// is reached only through files of tsc's that it replaces, so tsc alone leaves nothing stale in use.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { storeProgram } from '../../src/runtime/program.js';
import { boundedDemangler } from '../../src/support/demangle.js';
import type { PrebuiltName } from '../../src/support/prebuilt.js';
import { ROOT } from '../support/commands.js';
import { bundle, findEntries, launcherOf } from './bundle.js';
import { bytecodeOf } from './bytecode.js';
import { noticesOf } from './notices.js';

const DIST = join(ROOT, 'dist');

const READER = `import { readFileSync } from 'node:fs';
export const readPrebuilt = (name) => readFileSync(new URL('../prebuilt/' + name, import.meta.url));
`;

const entries = findEntries();
const { script, packages } = await bundle(entries, { 'support/prebuilt': READER });

const PREBUILT: Record<PrebuiltName | 'bundle.js' | 'bundle.bytecode' | 'NOTICES', string | Uint8Array> = {
  'runtime.json': storeProgram(),
  'demangler.wasm': boundedDemangler(),
  'bundle.js': script,
  'bundle.bytecode': bytecodeOf(script),
  NOTICES: noticesOf(packages),
};

mkdirSync(join(DIST, 'prebuilt'), { recursive: true });
for (const [name, content] of Object.entries(PREBUILT)) writeFileSync(join(DIST, 'prebuilt', name), content);
writeFileSync(join(DIST, 'support/prebuilt.js'), READER);
for (const entry of entries) writeFileSync(join(DIST, `${entry}.js`), launcherOf(entry));
