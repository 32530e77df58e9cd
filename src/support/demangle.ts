import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import * as bindings from 'gecko-profiler-demangle/index_bg.js';

let compiled: WebAssembly.Module | undefined;
let isReady = false;

// The package expects a bundler to link its WebAssembly, so it is linked here.
function instantiate(): void {
  const path = createRequire(import.meta.url).resolve('gecko-profiler-demangle/index_bg.wasm');
  compiled ??= new WebAssembly.Module(readFileSync(path));
  bindings.__wbg_set_wasm(new WebAssembly.Instance(compiled, { './index_bg.js': bindings }).exports);
  bindings.__wbindgen_init_externref_table();
  isReady = true;
}

const LONGEST_SYMBOL = 8192;
/** The comma that an empty parameter pack leaves behind. */
const EMPTY_PACK = /, (?=[,>)])/g;

/** The C++ spelling of a symbol, or the symbol itself if it is not mangled or cannot be read. */
export function demangle(symbol: string): string {
  if (!symbol.startsWith('_Z') || symbol.length > LONGEST_SYMBOL) return symbol;
  if (!isReady) instantiate();
  try {
    const demangled = bindings.demangle_any(symbol);
    // What it cannot read comes back less its underscore.
    return demangled === symbol.slice(1) ? symbol : demangled.replace(EMPTY_PACK, '');
  } catch {
    return symbol;
  }
}

/** The C++ spelling of a mangled type such as `N3app5ShapeE`. */
export function demangleType(mangled: string): string {
  // As a parameter, the type is spelt exactly as it is in the signatures that it is compared with.
  return /^f\((.*)\)$/s.exec(demangle(`_Z1f${mangled}`))?.[1] ?? mangled;
}
