import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import * as bindings from 'gecko-profiler-demangle/index_bg.js';
import { MEBIBYTE } from './allowance.js';
import { boundWasm, FUEL } from './bounded-wasm.js';
import { instantiateWasm } from './memory.js';
import { readPrebuilt } from './prebuilt.js';

// A name may refer to its own parts, so that its spelling doubles with every few characters; and the parser backtracks.
const LONGEST_SYMBOL = 8192;
const LONGEST_SPELLING = 128 * 1024;
const HEAP_SIZE = 8 * MEBIBYTE;
/** In calls. The longest spellings of real names take a fraction of this. */
const FUEL_PER_NAME = 2_000_000;

let compiled: WebAssembly.Module | undefined;
let memory: WebAssembly.Memory;
let fuel: WebAssembly.Global | undefined;
const abandoned = new Set<string>();

export function boundedDemangler(): Uint8Array<ArrayBuffer> {
  const path = createRequire(import.meta.url).resolve('gecko-profiler-demangle/index_bg.wasm');
  return boundWasm(readFileSync(path), HEAP_SIZE);
}

// The package expects a bundler to link its WebAssembly, so it is linked here.
function instantiate(): WebAssembly.Global {
  compiled ??= new WebAssembly.Module(readPrebuilt('demangler.wasm') ?? boundedDemangler());
  const { exports } = instantiateWasm(compiled, { './index_bg.js': bindings });
  bindings.__wbg_set_wasm(exports);
  bindings.__wbindgen_init_externref_table();
  memory = exports.memory as WebAssembly.Memory;
  return exports[FUEL] as WebAssembly.Global;
}

/** A trap leaves the instance's stack and heap in any state. */
function discardInstance(): void {
  // The bindings keep their view of the old memory unless it is detached, which any growth does.
  memory.grow(0);
  fuel = undefined;
}

/** The comma that an empty parameter pack leaves behind. */
const EMPTY_PACK = /, (?=[,>)])/g;

/** The C++ spelling of a symbol, or the symbol itself if it is not mangled or cannot be read within bounds. */
export function demangle(symbol: string): string {
  if (!symbol.startsWith('_Z') || symbol.length > LONGEST_SYMBOL || abandoned.has(symbol)) return symbol;
  (fuel ??= instantiate()).value = FUEL_PER_NAME;
  try {
    const demangled = bindings.demangle_any(symbol);
    // What it cannot read comes back less its underscore.
    if (demangled === symbol.slice(1)) return symbol;
    if (demangled.length <= LONGEST_SPELLING) return demangled.replace(EMPTY_PACK, '');
  } catch {
    discardInstance();
  }
  abandoned.add(symbol);
  return symbol;
}

/** The C++ spelling of a mangled type such as `N3app5ShapeE`. */
export function demangleType(mangled: string): string {
  // As a parameter, the type is spelt exactly as it is in the signatures that it is compared with.
  return /^f\((.*)\)$/s.exec(demangle(`_Z1f${mangled}`))?.[1] ?? mangled;
}
