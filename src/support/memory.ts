// What the host allows this process. V8 reserves some 10 GiB of addresses around each WebAssembly memory, in place of
// bounds checks. `ulimit -v` counts those, and only a flag at Node's start turns them off.
import { readFileSync } from 'node:fs';
import { freemem } from 'node:os';
import { InputError } from './errors.js';

const BOUNDS_CHECKS = '--disable-wasm-trap-handler';

/** In bytes. In a container, only the second figure knows of the limit. */
export function availableMemory(): number {
  return Math.min(freemem(), process.constrainedMemory() || Infinity);
}

/** The flags that a new Node process needs to run WebAssembly here. */
export function wasmFlags(): string[] {
  try {
    return /^Max address space +\d/m.test(readFileSync('/proc/self/limits', 'utf8')) ? [BOUNDS_CHECKS] : [];
  } catch {
    // A chroot may have no /proc.
    return [];
  }
}

export function mayLackRoomForWasm(): boolean {
  const given = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  return wasmFlags().some((flag) => !given.includes(flag));
}

export function instantiateWasm(module: WebAssembly.Module, imports: WebAssembly.Imports): WebAssembly.Instance {
  try {
    return new WebAssembly.Instance(module, imports);
  } catch (error) {
    if (!(error instanceof RangeError && mayLackRoomForWasm())) throw error;
    throw new InputError(`ulimit -v leaves no room for WebAssembly: start Node with ${BOUNDS_CHECKS}`);
  }
}
