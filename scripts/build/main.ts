// The part of `npm run build` that follows tsc: it does once what would otherwise be done at each start.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { storeProgram } from '../../src/runtime/program.js';
import { boundedDemangler } from '../../src/support/demangle.js';
import type { PrebuiltName } from '../../src/support/prebuilt.js';
import { ROOT } from '../support/commands.js';

const DIST = join(ROOT, 'dist');

const PREBUILT: Record<PrebuiltName, string | Uint8Array> = {
  'runtime.json': storeProgram(),
  'demangler.wasm': boundedDemangler(),
};

const READER = `import { readFileSync } from 'node:fs';
export const readPrebuilt = (name) => readFileSync(new URL('../prebuilt/' + name, import.meta.url));
`;

mkdirSync(join(DIST, 'prebuilt'), { recursive: true });
for (const [name, content] of Object.entries(PREBUILT)) writeFileSync(join(DIST, 'prebuilt', name), content);
writeFileSync(join(DIST, 'support/prebuilt.js'), READER);
