// Running hardened files on the emulator.
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { PAGE } from '../../src/elf/constants.js';
import { contains } from '../../src/support/collections.js';
import { ARGUMENT_REGISTERS, CALLEE_SAVED, has, Register } from '../../src/x86/registers.js';
import { Killed, LinuxProcess, STACK } from '../emulator/linux.js';
import { Binary, type Image } from '../emulator/loader.js';
import { Fault } from '../emulator/memory.js';
import { succeed } from '../support/process.js';
import { hintsOf } from './process-map.js';

export const RED_ZONE = 128;
const SIGABRT = 6;

export const arbitraryWord = fc.bigInt(0n, 2n ** 64n - 1n);

/** A bias that keeps clear of the other `lane`s. Lane 0 is below 4 GiB. */
export function arbitraryBias(lane: number): fc.Arbitrary<number> {
  return fc.nat(0xffff).map((page) => lane * 2 ** 42 + 2 ** 30 + page * PAGE);
}

async function systemLibrary(name: string): Promise<Binary> {
  const path = (await succeed(['g++', `-print-file-name=${name}`])).trim();
  return new Binary(path, readFileSync(path));
}

export const [libc, libstdcxx] = await Promise.all(['libc.so.6', 'libstdc++.so.6'].map(systemLibrary));

export function loadWithLibraries(program: Binary, bias: number): LinuxProcess {
  const process = new LinuxProcess();
  process.load([program, bias], [libstdcxx, 0x7f00_0000_0000], [libc, 0x7f10_0000_0000]);
  return process;
}

/** What a callee may read, or its caller expect back. */
export function keptForCallee({ registers, vectors }: LinuxProcess): bigint[] {
  const isKept = (register: Register) =>
    register !== Register.Rsp && (ARGUMENT_REGISTERS.includes(register) || has(CALLEE_SAVED, register));
  return [...registers.filter((_, register) => isKept(register)), vectors];
}

export interface SiteRun {
  /** `dispatched` means that the virtual call was made. */
  readonly ending: 'dispatched' | 'aborted' | 'faulted';
  /** The addresses written, the stack's and the hints apart. */
  readonly strayWrites: readonly number[];
  /** Whether the trampoline left the decision to the run time. */
  readonly askedRuntime: boolean;
}

/** Runs from the present instruction up to the first indirect branch that is not the run time's own, or to `end`. */
export function runToDispatch(process: LinuxProcess, image: Image, end?: number): SiteRun {
  const isHardened = image.binary.symbols.has('__vtv_verify');
  const runtime = isHardened && { start: image.addressOf('__vtv_verify'), end: image.addressOf('__vtv_start') };
  const run = { strayWrites: [] as number[], askedRuntime: false };
  const allowed = [STACK, ...(isHardened ? [hintsOf(process, image)] : [])];
  process.memory.onWrite = (address) =>
    void (allowed.some((range) => contains(range, address)) || run.strayWrites.push(address));
  Object.assign(process, { syscalls: [], loaderCalls: [], stderr: '' });
  try {
    process.run((last, address) => {
      const isInRuntime = runtime && contains(runtime, address);
      run.askedRuntime ||= isInRuntime;
      const isIndirect =
        (last?.mnemonic === 'call' || last?.mnemonic === 'jmp') && last.operands[0].kind !== 'immediate';
      return process.rip === end || (isIndirect && !isInRuntime);
    });
    return { ending: 'dispatched', ...run };
  } catch (error) {
    if (error instanceof Killed && error.signal === SIGABRT) return { ending: 'aborted', ...run };
    if (error instanceof Fault && error.access === 'read') return { ending: 'faulted', ...run };
    throw error;
  } finally {
    process.memory.onWrite = () => {};
  }
}
