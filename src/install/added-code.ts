// Lays out the code that is added: the run time, the hook that starts it, and the trampolines.
import type { Checkpoint } from '../calls/model.js';
import { DT, STT, WORD } from '../elf/constants.js';
import { CFA, DWARF_REGISTER, ENTRY_RULES, type FrameRules } from '../elf/frame-rules.js';
import type { Module } from '../elf/module.js';
import type { Edit, NewSymbol } from '../elf/write/output.js';
import { emitHook, type HookKind } from '../runtime/start-up/hooks.js';
import { CONFIG_DISTANCE, runtimeProgram } from '../runtime/program.js';
import type { CheckEnvironment } from '../patch/inline-test.js';
import { replacementsFor } from '../patch/replacements.js';
import { groupTrampolines, STEPPED_THROUGH } from './trampoline-symbols.js';
import type { Patch } from '../patch/steps.js';
import { TrampolineWriter } from '../patch/trampolines.js';
import { UnwoundCode } from '../patch/unwound-code.js';

export interface AddedCode {
  readonly code: UnwoundCode;
  readonly hook: number;
  /** Only a library has one. */
  readonly finaliser: number | undefined;
  readonly verify: number;
  /** The word that must be set to its own distance from the Config. */
  readonly configDistance: number;
  readonly edits: readonly Edit[];
  readonly siteKeys: readonly [returnAddress: number, checkpoint: Checkpoint][];
  readonly symbols: readonly NewSymbol[];
}

const ENTRY_POINTS = ['verify', 'record', 'manage', 'visit_module'];
const { RBP, RBX, R12, RETURN_ADDRESS } = DWARF_REGISTER;

/** The frame that `enter_frame` sets up. */
const RUNTIME_RULES: FrameRules = {
  frameAddress: { register: RBP, offset: 16 },
  saved: new Map(
    [RETURN_ADDRESS, RBP, RBX, R12, R12 + 1, R12 + 2, R12 + 3].map((register, depth) => [
      register,
      Buffer.of(CFA.OFFSET | register, depth + 1),
    ]),
  ),
};

/** The sizes of its last instructions: `mov rbp, rsp`, then five pushes. */
const SET_FRAME_POINTER = 3;
const PUSHES_AFTER_FRAME_POINTER = 9;

/** Aligned trampolines are fetched faster, but in a large module the padding costs more than it gains. */
const ALIGNED_UP_TO = 2000;

export function layOutCode(
  origin: number,
  module: Module,
  hookKind: HookKind,
  patches: readonly Patch[],
  environment: Omit<CheckEnvironment, 'verify'>,
  entry: 'verify' | 'record',
): AddedCode {
  const code = new UnwoundCode(origin);
  const addressOf = (label: string): number => origin + runtimeProgram().labels.get(label)!;
  const symbols = emitRuntime(code);
  const name = (symbol: string, write: () => void, type: number = STT.FUNC): number => {
    code.setRules(ENTRY_RULES);
    const { address } = code;
    write();
    if (code.address > address) symbols.push({ name: symbol, address, size: code.address - address, type });
    return address;
  };
  const manage = addressOf('manage');
  code.align(16);
  const hook = name('__vtv_start', () => emitHook(code, hookKind, module, manage, addressOf('start_module')));
  const finaliser =
    hookKind === 'init'
      ? name('__vtv_finish', () => emitFinaliser(code, module, manage, addressOf('finish_module')))
      : undefined;
  const verify = addressOf(entry);
  const writer = new TrampolineWriter(code, { ...environment, verify }, patches.length <= ALIGNED_UP_TO ? 32 : 1);
  const edits: Edit[] = [];
  for (const [symbol, group] of groupTrampolines(module, patches)) {
    const write = (): void => group.forEach((patch) => edits.push(...replacementsFor(patch, writer.add(patch))));
    name(symbol, write, STEPPED_THROUGH);
  }
  name('__vtv_trampolines_cold', () => writer.finish(), STEPPED_THROUGH);
  return {
    code,
    hook,
    finaliser,
    verify,
    configDistance: addressOf(CONFIG_DISTANCE),
    edits,
    siteKeys: writer.siteKeys,
    symbols,
  };
}

/** It takes the place of `DT_FINI`, which runs after the library's destructors. */
function emitFinaliser(code: UnwoundCode, { dynamic }: Module, manage: number, finish: number): void {
  code.emit('endbr64');
  const original = dynamic.get(DT.FINI);
  if (original !== undefined) {
    code.emit('push rax');
    code.grewStack(WORD);
    code.emitRelative('call $', original);
    code.emit('pop rax');
    code.grewStack(-WORD);
  }
  code.emitRelative('lea rax, [rip + $]', finish);
  code.emitRelative('jmp $', manage);
}

function emitRuntime(code: UnwoundCode): NewSymbol[] {
  const { code: bytes, labels } = runtimeProgram();
  const addressOf = (label: string): number => code.origin + labels.get(label)!;
  for (const entry of ENTRY_POINTS) {
    const { frameAddress, saved } = RUNTIME_RULES;
    const withFramePointer = new Map([...saved].slice(0, 2));
    const pushed = { register: DWARF_REGISTER.RSP, offset: 16 };
    const framed = addressOf(`${entry}_body`) - PUSHES_AFTER_FRAME_POINTER;
    code.setRules(ENTRY_RULES, addressOf(entry));
    code.setRules({ frameAddress: pushed, saved: withFramePointer }, framed - SET_FRAME_POINTER);
    code.setRules({ frameAddress, saved: withFramePointer }, framed);
    code.setRules(RUNTIME_RULES, addressOf(`${entry}_body`));
    code.setRules(ENTRY_RULES, addressOf(`${entry}_return`));
  }
  code.setRules(RUNTIME_RULES, addressOf('routines'));
  code.raw(bytes);
  const starts = [...labels].filter(([label]) => !/_(body|return)$|^routines$/.test(label));
  return starts.flatMap(([label, offset], position) => {
    // gdb's `step` runs at full speed through a function that it enters where there is no symbol.
    const start = offset + Number(label === 'verify' || label === 'record');
    const size = (starts[position + 1]?.[1] ?? bytes.length) - start;
    return /^(texts?_|config_)/.test(label)
      ? []
      : { name: `__vtv_${label}`, address: code.origin + start, size, type: STT.FUNC };
  });
}
