// Left to itself, a package that Emscripten built compiles its WebAssembly as it loads, and loads Node's `fetch` to see
// whether that could help. Together these take longer than hardening a small file.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

type Receiver = (instance: WebAssembly.Instance) => void;

/**
 * Runs a package's loader as far as its WebAssembly, which is `file` beside the package's entry point. The function that
 * it gives does the rest at once, and returns the Emscripten module.
 */
export function prepareEmscripten<Module>(
  load: (module: object) => Promise<void>,
  packageName: string,
  file: string,
): Promise<() => Module> {
  return new Promise((resolve, reject) => {
    const module = {
      instantiateWasm(imports: WebAssembly.Imports, receive: Receiver): void {
        resolve(() => {
          const folder = dirname(createRequire(import.meta.url).resolve(packageName));
          receive(new WebAssembly.Instance(new WebAssembly.Module(readFileSync(join(folder, file))), imports));
          return module as Module;
        });
      },
    };
    load(module).catch(reject);
  });
}
