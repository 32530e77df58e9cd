// Spells a window out as the steps of its trampoline. From here on nothing needs the function's analysis.
import { type Checkpoint, NO_SLOT } from '../calls/model.js';
import { WORD } from '../elf/constants.js';
import { type FrameRules, frameRulesAt } from '../elf/frame-rules.js';
import { type Range, trimmed } from '../support/collections.js';
import type { AnalysedFunction } from '../x86/analysed-function.js';
import { IMMEDIATE, MEMORY, Op } from '../x86/decode/forms.js';
import { deadBefore, FLAGS } from '../x86/flow/liveness.js';
import { has, isGeneral, Register } from '../x86/registers.js';
import { type Displaced, displace } from './displacement.js';
import { inputsOf, isCalled, type PlacedCheck, type Tactic, type Window } from './windows.js';

/** A check, and how it gets its registers. */
export interface CheckStep {
  readonly kind: 'check';
  readonly checkpoint: Checkpoint;
  /** The checkpoint's register or, if that holds the object, one more scratch register. */
  readonly vptr: Register;
  readonly scratch: readonly [Register, Register];
  /** The scratch registers that hold something, and so must be saved. */
  readonly saved: readonly Register[];
  readonly savesFlags: boolean;
  readonly skipsRedZone: boolean;
  /** Set if the next instruction does nothing but read the slot: into this register, or else to branch there. */
  readonly slotReader: Register | 'branch' | undefined;
}

export type Step =
  | Displaced
  | CheckStep
  | { readonly kind: 'jump'; readonly target: number }
  /** A conditional jump; `checks` run if it is taken. */
  | {
      readonly kind: 'branch';
      readonly mnemonic: string;
      readonly target: number;
      readonly checks: readonly CheckStep[];
    }
  /** How to unwind from here on. Without one, it is as at a function's entry. */
  | { readonly kind: 'rules'; readonly rules: FrameRules };

/** The bytes to replace, and what runs in their stead. */
export interface Patch extends Range {
  readonly tactic: Tactic;
  readonly island: number | undefined;
  readonly steps: readonly Step[];
}

/** Those least likely to be in use come first, so that more trampolines turn out the same. */
const SCRATCH_ORDER = [
  Register.R11,
  Register.R10,
  Register.R9,
  Register.R8,
  Register.Rcx,
  Register.Rdx,
  Register.Rsi,
  Register.Rax,
  Register.Rdi,
];

export function spellOut(fn: AnalysedFunction, window: Window): Patch {
  const { body, graph } = fn;
  const { tactic, first, last, start, end, island } = window;
  const steps: Step[] = [];
  const checksAt = (position: number, isOnTakenEdge: boolean): CheckStep[] =>
    window.checks
      .filter((check) => check.isOnTakenEdge === isOnTakenEdge && (isOnTakenEdge || check.before === position))
      .map((check, number, all) => {
        const isFinal = !isOnTakenEdge && position <= last && number === all.length - 1;
        return checkStep(fn, tactic, check, isFinal);
      });
  const begin = (index: number): void => {
    const rules = isCalled(tactic) ? undefined : rulesAt(fn, index);
    if (rules) steps.push({ kind: 'rules', rules });
    steps.push(...checksAt(index, false));
  };
  for (let index = first; index <= last; index++) {
    const form = body.forms[index];
    begin(index);
    if (form.op === Op.ConditionalJump) {
      steps.push({
        kind: 'branch',
        mnemonic: form.mnemonic,
        target: body.targetOf(index)!,
        checks: checksAt(index, true),
      });
    } else if ((form.op === Op.Jump || form.op === Op.Call) && form.first === IMMEDIATE)
      steps.push({ kind: 'jump', target: body.targetOf(index)! });
    else if (form.op !== Op.Nop) steps.push(displace(body, index, isCalled(tactic)));
  }
  if (body.forms[last].op !== Op.Call && body.forms[last].op !== Op.Jump) {
    if (graph.fallsThrough[last]) begin(last + 1);
    steps.push(tactic === 'detour' ? { kind: 'text', text: 'ret' } : { kind: 'jump', target: body.endOf(last) });
  }
  return { tactic, start, end, island, steps: trimmed(steps) };
}

function slotReaderAt({ body }: AnalysedFunction, index: number, check: CheckStep): CheckStep['slotReader'] {
  const { op, first, second, memory, width } = body.forms[index];
  const { register, demand, holdsObject } = check.checkpoint;
  if (holdsObject || demand.isRelative || demand.isOfMemberPointer || width !== WORD) return undefined;
  if (memory?.base !== register || memory.index !== Register.None || memory.isSpecial) return undefined;
  if (demand.slot < 0 || body.displacement(index) !== demand.slot * WORD) return undefined;
  if (op === Op.Move && second === MEMORY && isGeneral(first)) return check.saved.includes(first) ? undefined : first;
  const savesNothing = check.saved.length === 0 && !check.savesFlags && !check.skipsRedZone;
  return (op === Op.Call || op === Op.Jump) && savesNothing ? 'branch' : undefined;
}

function rulesAt({ body }: AnalysedFunction, index: number): FrameRules | undefined {
  const frame = body.code.partAt(body.addresses[index])?.frame;
  // The rules are copied in their encoded form, which counts in units that every x86-64 toolchain agrees on.
  return frame?.common.dataAlignment === -8
    ? frameRulesAt(body.code.module.file, frame, body.addresses[index])
    : undefined;
}

/** A check `isFinal` if the instruction that it stands before comes next in the trampoline. */
function checkStep(
  fn: AnalysedFunction,
  tactic: Tactic,
  { checkpoint, before }: PlacedCheck,
  isFinal: boolean,
): CheckStep {
  const { body, frame } = fn;
  const callsUnknownCode = checkpoint.demand.slot !== NO_SLOT || !!checkpoint.holdsObject;
  const dead = deadBefore(fn, before, !callsUnknownCode || body.code.usesPreserveMost);
  const candidates = SCRATCH_ORDER.filter((register) => !has(inputsOf(checkpoint), register));
  const [a, b, third] = [
    ...candidates.filter((register) => has(dead, register)),
    ...candidates.filter((register) => !has(dead, register)),
  ];
  const step: { -readonly [Field in keyof CheckStep]: CheckStep[Field] } = {
    kind: 'check',
    checkpoint,
    vptr: checkpoint.holdsObject ? third : checkpoint.register,
    scratch: [a, b],
    saved: trimmed([a, b, ...(checkpoint.holdsObject ? [third] : [])].filter((register) => !has(dead, register))),
    savesFlags: (dead & FLAGS) === 0,
    skipsRedZone: !isCalled(tactic) && frame.usesRedZone,
    slotReader: undefined,
  };
  if (isFinal) step.slotReader = slotReaderAt(fn, before, step);
  return step;
}

export function checksOf({ steps }: Patch): CheckStep[] {
  return steps.flatMap((step) => (step.kind === 'check' ? [step] : step.kind === 'branch' ? step.checks : []));
}

/** The same patch, with other demands at its checkpoints. */
export function withCheckpoints(patch: Patch, revise: (checkpoint: Checkpoint) => Checkpoint): Patch {
  const reviseCheck = (step: CheckStep): CheckStep => ({ ...step, checkpoint: revise(step.checkpoint) });
  const steps = patch.steps.map((step): Step => {
    if (step.kind === 'branch') return { ...step, checks: step.checks.map(reviseCheck) };
    return step.kind === 'check' ? reviseCheck(step) : step;
  });
  return { ...patch, steps };
}
