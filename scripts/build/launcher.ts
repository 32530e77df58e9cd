// What the command and each worker become in dist/: a few lines that run their part of the bundle.
import type { Entry } from './bundle.js';

declare const ENTRY: Entry;

// An import would evaluate every export, and so load parts of Node that nothing here needs.
const { readFileSync } = process.getBuiltinModule('node:fs');
const { Script } = process.getBuiltinModule('node:vm');

const dist = new URL('..', import.meta.url);
const script = new URL('prebuilt/bundle.js', dist);

// V8 refuses bytecode that another version made, and then compiles the source.
const cachedData = readFileSync(new URL('prebuilt/bundle.bytecode', dist));
const run = new Script(readFileSync(script, 'utf8'), { filename: script.href, cachedData }).runInThisContext();
await run(dist, ENTRY);
