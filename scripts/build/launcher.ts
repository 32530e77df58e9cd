// What the command and each worker become in dist/: a few lines that run their part of the bundle.
import type { Entry } from './bundle.js';
import { nodeIdentity } from './node-identity.js';

declare const ENTRY: Entry;
declare const BUILT_BY: string;
declare const ENGINES: string;

// Of all that the command needs, each line of Node gained this last.
if (!process.features.require_module) {
  console.error(`vtv-rewrite: error: it needs Node ${ENGINES}, and this is ${process.version}`);
  process.exit(1);
}

// An import would evaluate every export, and so load parts of Node that nothing here needs.
const { readFileSync } = process.getBuiltinModule('node:fs');
const { Script } = process.getBuiltinModule('node:vm');

const dist = new URL('..', import.meta.url);
const script = new URL('prebuilt/bundle.js', dist);

const cachedData = nodeIdentity() === BUILT_BY ? readFileSync(new URL('prebuilt/bundle.bytecode', dist)) : undefined;
const run = new Script(readFileSync(script, 'utf8'), { filename: script.href, cachedData }).runInThisContext();
await run(dist, ENTRY);
