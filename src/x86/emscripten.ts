// Left to itself, a package that Emscripten built compiles its WebAssembly as it loads, and loads Node's `fetch` to see
// whether that could help. Together these take longer than hardening a small file.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { instantiateWasm } from '../support/memory.js';

export interface Engine<Module> {
  readonly constants: Readonly<Record<string, number>>;
  /** Compiles and starts the WebAssembly, at once. */
  start(): Module;
}

type Receiver = (instance: WebAssembly.Instance) => void;
type Package = Record<`load${string}`, (module: object) => Promise<void>> & { Const: Record<string, number> };

// Required rather than imported, so that the bundle holds no copy: Keystone's licence is not this project's.
const load = createRequire(import.meta.url);

/** Runs the loader of `capstone-wasm` or `keystone-wasm` as far as its WebAssembly. */
export function prepareEngine<Module>(name: 'Capstone' | 'Keystone'): Promise<Engine<Module>> {
  const entry = load.resolve(`${name.toLowerCase()}-wasm`);
  const exports = load(entry) as Package;
  return new Promise((resolve, reject) => {
    // The object given to the loader becomes the Emscripten module.
    const module = {
      instantiateWasm(imports: WebAssembly.Imports, receive: Receiver): void {
        const start = (): Module => {
          const bytes = readFileSync(join(dirname(entry), `${name.toLowerCase()}.wasm`));
          receive(instantiateWasm(new WebAssembly.Module(bytes), imports));
          return module as Module;
        };
        resolve({ constants: exports.Const, start });
      },
    };
    exports[`load${name}`](module).catch(reject);
  });
}
