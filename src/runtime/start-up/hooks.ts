// How the init routine gets to run before anything else in its module, and a library's finaliser after all else.
import { DT, PT, R_X86_64, SHT, WORD } from '../../elf/constants.js';
import type { Module } from '../../elf/module.js';
import { hasRoomFor } from '../../elf/write/dynamic-table.js';
import type { NewRelocation } from '../../elf/write/imports.js';
import type { Block, Output } from '../../elf/write/output.js';
import type { Policy } from '../../options.js';
import type { Emitter } from '../../x86/assemble/emitter.js';

export type HookKind =
  /** First in the preinit array, which only glibc runs, and only for the program. */
  | 'preinit'
  /** In place of the entry point: after the libraries' constructors, and before the program's. */
  | 'entry'
  /** In place of a library's `DT_INIT`, which runs before its constructors. */
  | 'init';

export const HOOK_TAGS: Readonly<Record<HookKind, readonly number[]>> = {
  preinit: [DT.PREINIT_ARRAY, DT.PREINIT_ARRAYSZ],
  entry: [],
  init: [DT.INIT, DT.FINI],
};

export function chooseHook(module: Module, policy: Policy, isPinned: (address: number) => boolean): HookKind {
  if (module.kind === 'library') return 'init';
  if (module.kind === 'static executable' || policy.verify === 'std' || module.interpreter?.includes('musl'))
    return 'entry';
  // A program that reads its own dynamic table would not find it if it were moved to make room.
  const mustStay = isPinned(module.file.segment(PT.DYNAMIC)!.address);
  return mustStay && !hasRoomFor(module, HOOK_TAGS.preinit) ? 'entry' : 'preinit';
}

/** Writes the code that the loader calls, which passes the first environment in rdx. */
export function emitHook(code: Emitter, kind: HookKind, module: Module, manage: number, start: number): void {
  code.emit('endbr64');
  code.emitRelative('lea rax, [rip + $]', start);
  if (kind === 'preinit') return code.emitRelative('jmp $', manage);
  code.emit('mov r11, rdx');
  if (kind === 'init') code.emit('xor edx, edx');
  else {
    code.emit('mov rdx, [rsp]'); // argc
    code.emit('lea rdx, [rsp + rdx * 8 + 16]'); // past argc, argv and its null
  }
  code.emitRelative('call $', manage);
  code.emit('mov rdx, r11');
  const next = kind === 'init' ? module.dynamic.get(DT.INIT) : module.file.headers.entry;
  if (next === undefined) code.emit('ret');
  else code.emitRelative('jmp $', next);
}

/** A preinit array with one more entry, in the output's current segment, which must be writable. */
export class PreinitArray {
  readonly block: Block;
  private readonly oldAddress: number;

  constructor(
    private readonly module: Module,
    output: Output,
  ) {
    this.oldAddress = module.dynamic.get(DT.PREINIT_ARRAY) ?? 0;
    const old = module.file.bytesAt(this.oldAddress, module.dynamic.get(DT.PREINIT_ARRAYSZ) ?? 0, 'preinit array');
    output.renamedSections.set('.preinit_array', '.vtv.old_preinit_array');
    this.block = output.addSection('.preinit_array', WORD + old.length, WORD, SHT.PREINIT_ARRAY, WORD);
    old.copy(this.block.bytes, WORD);
  }

  /** Puts `routine` first, and returns the relocations that the array needs. */
  fill(routine: number): NewRelocation[] {
    const { module, block, oldAddress } = this;
    block.bytes.writeBigUInt64LE(BigInt(routine));
    const inherited = module.relocations
      .filter(({ address }) => address >= oldAddress && address < oldAddress + block.size - WORD)
      .map(({ address, type, symbolIndex, addend }) => ({
        address: block.address + WORD + address - oldAddress,
        type,
        symbol: symbolIndex,
        addend,
      }));
    const own = { address: block.address, type: R_X86_64.RELATIVE, addend: routine };
    return module.memory.isPositionIndependent ? [own, ...inherited] : inherited;
  }
}
